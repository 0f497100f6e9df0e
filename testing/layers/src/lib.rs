//! Checks which modules of a crate import which, by reading its source.
//!
//! An import is any path that names another module: in a `use`, in an expression or a type, or among the arguments of a
//! macro or an attribute. A name that an enclosing module re-exports counts as an import of the module that it came from.
//! Code under `#[cfg(test)]` is left out, since a test may drive the whole crate. A method call names no module, so it
//! is not seen.
//!
//! Both checks panic if the source cannot be read or parsed, so that a test cannot pass by checking nothing.

mod imports;
mod source;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use imports::Import;
use source::Crate;

/// Stands for the items that the crate's root defines itself.
const ROOT: &str = "crate";

/// Every breach of `layers`, which lists the top-level modules from the lowest layer to the highest.
///
/// A module may import from lower layers, and from its own layer unless that makes a circle. Every top-level module must
/// be listed, and every listed one must exist. The root may import anything. Items that it defines itself are above
/// every layer, unless one lists `"crate"`.
pub fn violations(src_dir: impl AsRef<Path>, layers: &[&[&str]]) -> Vec<String> {
    let source = Crate::read(src_dir.as_ref());
    let layer_of = |module: &str| layers.iter().position(|layer| layer.contains(&module));
    let modules = &source.root().children;
    let mut found = Vec::new();

    for module in modules.iter().filter(|module| layer_of(module).is_none()) {
        found.push(format!("`{module}` is in no layer"));
    }
    for listed in layers.concat().into_iter().filter(|listed| *listed != ROOT && !modules.contains(*listed)) {
        found.push(format!("`{listed}` is in a layer, but is not a module"));
    }
    let mut within_a_layer = Vec::new();
    for import in imports::all(&source).into_iter().filter(|import| import.parent.is_empty()) {
        let target = import.to.as_deref().unwrap_or(ROOT);
        let Some(own_layer) = layer_of(&import.from) else { continue };
        match layer_of(target) {
            Some(layer) if layer < own_layer => {}
            Some(layer) if layer == own_layer => within_a_layer.push(import),
            _ => found.push(format!("{}: `{}` may not import from `{target}`", import.location, import.from)),
        }
    }
    found.extend(describe_circles(&within_a_layer));
    found
}

/// Every group of sibling modules, at any depth, that import each other in a circle.
///
/// A module's imports include those of its descendants. A child that uses its parent's own items makes no circle.
pub fn circles(src_dir: impl AsRef<Path>) -> Vec<String> {
    describe_circles(&imports::all(&Crate::read(src_dir.as_ref())))
}

/// For each module, the siblings that it imports, with the first place where it does so.
type Graph<'a> = BTreeMap<&'a str, BTreeMap<&'a str, &'a str>>;

fn describe_circles(imports: &[Import]) -> Vec<String> {
    let mut graphs: BTreeMap<&[String], Graph> = BTreeMap::new();
    for Import { parent, from, to, location } in imports {
        if let Some(to) = to {
            graphs.entry(parent).or_default().entry(from).or_default().entry(to).or_insert(location);
        }
    }
    let mut found = Vec::new();
    for (parent, graph) in &graphs {
        let parent: String = parent.iter().map(|name| format!("::{name}")).collect();
        let circles: BTreeSet<_> = graph.keys().map(|module| circle_through(graph, module)).collect();
        for circle in circles.iter().filter(|circle| !circle.is_empty()) {
            let mut steps = Vec::new();
            for from in circle {
                let inside = graph[from].iter().filter(|(to, _)| circle.contains(*to));
                steps.extend(inside.map(|(to, location)| format!("`{from}` imports `{to}` ({location})")));
            }
            found.push(format!("a circle in `{ROOT}{parent}`: {}", steps.join(", ")));
        }
    }
    found
}

/// The modules that `start` reaches and that reach it. Empty if it is in no circle.
fn circle_through<'a>(graph: &Graph<'a>, start: &str) -> BTreeSet<&'a str> {
    reachable(graph, start).into_iter().filter(|module| reachable(graph, module).contains(start)).collect()
}

fn reachable<'a>(graph: &Graph<'a>, start: &str) -> BTreeSet<&'a str> {
    let imported_by = |module: &str| graph.get(module).into_iter().flat_map(BTreeMap::keys).copied();
    let mut pending: Vec<_> = imported_by(start).collect();
    let mut reached = BTreeSet::new();
    while let Some(module) = pending.pop() {
        if reached.insert(module) {
            pending.extend(imported_by(module));
        }
    }
    reached
}
