//! Resolves the paths that a module mentions to the modules that they lead to.

use std::collections::BTreeSet;

use crate::source::{Crate, Segments};

/// An import, as seen from the innermost module that holds both of its ends.
pub struct Import {
    pub parent: Segments,
    /// The child of `parent` that holds the importing code.
    pub from: String,
    /// The child of `parent` that is imported, or none for an item of `parent` itself.
    pub to: Option<String>,
    /// As `file:line`.
    pub location: String,
}

/// The first import of each target by each module.
pub fn all(source: &Crate) -> Vec<Import> {
    let mut imports = Vec::new();
    for (importer, module) in &source.modules {
        let mut seen = BTreeSet::new();
        for (path, line) in &module.mentions {
            let mut resolver = Resolver { source, importer, in_progress: Vec::new() };
            for target in resolver.resolve(importer, path) {
                let depth = importer.iter().zip(&target.module).take_while(|(one, other)| one == other).count();
                let (Some(from), to) = (importer.get(depth), target.module.get(depth)) else { continue };
                // To name an enclosing module, as `use super::*` does, is not yet to use anything in it.
                if (to.is_some() || target.is_item) && seen.insert((depth, to.cloned())) {
                    imports.push(Import {
                        parent: importer[..depth].to_vec(),
                        from: from.clone(),
                        to: to.cloned(),
                        location: format!("{}:{line}", module.file.display()),
                    });
                }
            }
        }
    }
    imports
}

/// A module, or an item in it.
struct Target {
    module: Segments,
    is_item: bool,
}

struct Resolver<'a> {
    source: &'a Crate,
    importer: &'a [String],
    /// The lookups under way. Globs may import each other, and `use a::a` mentions the name that it binds.
    in_progress: Vec<(Segments, String)>,
}

impl Resolver<'_> {
    /// Empty for a path into another crate. There can be several, since a module and a function may share a name.
    fn resolve(&mut self, scope: &[String], path: &[String]) -> Vec<Target> {
        let mut targets = vec![Target { module: scope.to_vec(), is_item: false }];
        for (position, segment) in path.iter().enumerate() {
            let mut next = Vec::new();
            for target in targets {
                if target.is_item {
                    next.push(target);
                    continue;
                }
                let found = self.step(&target.module, segment);
                // What a macro defines is not among the module's items.
                if found.is_empty() && position > 0 && !self.binds(&target.module, segment) {
                    next.push(Target { is_item: true, ..target });
                }
                next.extend(found);
            }
            targets = next;
        }
        targets
    }

    fn binds(&self, module: &[String], name: &str) -> bool {
        let is_enclosing = self.importer.starts_with(module);
        is_enclosing && self.source.modules[module].aliases.iter().any(|(alias, _)| alias == name)
    }

    fn step(&mut self, module: &[String], segment: &str) -> Vec<Target> {
        let module = match segment {
            "crate" => &[],
            "self" => module,
            "super" => &module[..module.len().saturating_sub(1)],
            name => return self.look_up(module, name),
        };
        vec![Target { module: module.to_vec(), is_item: false }]
    }

    fn look_up(&mut self, path: &[String], name: &str) -> Vec<Target> {
        let lookup = (path.to_vec(), name.to_owned());
        if self.in_progress.contains(&lookup) {
            return Vec::new();
        }
        self.in_progress.push(lookup);
        let module = &self.source.modules[path];
        let mut found = Vec::new();
        if module.children.contains(name) {
            found.push(Target { module: [path, &[name.to_owned()]].concat(), is_item: false });
        }
        if module.items.contains(name) {
            found.push(Target { module: path.to_vec(), is_item: true });
        }
        let mut is_bound = !found.is_empty();
        for (_, aliased) in module.aliases.iter().filter(|(alias, _)| alias == name) {
            is_bound = true;
            if self.importer.starts_with(path) {
                found.extend(self.resolve(path, aliased));
            } else {
                // What another module re-exports is that module's own import, and is checked there.
                found.push(Target { module: path.to_vec(), is_item: true });
            }
        }
        for glob in module.globs.iter().filter(|_| !is_bound) {
            for globbed in self.resolve(path, glob).into_iter().filter(|target| !target.is_item) {
                found.extend(self.look_up(&globbed.module, name));
            }
        }
        self.in_progress.pop();
        found
    }
}
