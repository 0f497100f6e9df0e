//! Parses a crate into its modules, with the names that each defines and the paths that each mentions.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use proc_macro2::{Span, TokenStream, TokenTree};
use syn::ext::IdentExt;
use syn::visit::{self, Visit};
use syn::{Attribute, Expr, ImplItem, Item, ItemMod, Lit, Meta, UseTree};

/// The segments of a path. A module's starts below the crate's root.
pub type Segments = Vec<String>;

pub struct Crate {
    pub modules: BTreeMap<Segments, Module>,
}

#[derive(Default)]
pub struct Module {
    /// Relative to the source folder.
    pub file: PathBuf,
    pub children: BTreeSet<String>,
    pub items: BTreeSet<String>,
    /// The name that each `use` binds, with its path.
    pub aliases: Vec<(String, Segments)>,
    pub globs: Vec<Segments>,
    /// Each with its line.
    pub mentions: Vec<(Segments, usize)>,
}

impl Crate {
    pub fn read(src_dir: &Path) -> Self {
        let root = if src_dir.join("lib.rs").exists() { "lib.rs" } else { "main.rs" };
        let mut source = Self { modules: BTreeMap::new() };
        source.add_file(src_dir, Vec::new(), Path::new(root), Path::new(""));
        source
    }

    pub fn root(&self) -> &Module {
        &self.modules[&Vec::new()]
    }

    /// `folder` is where the files of the module's children are.
    fn add_file(&mut self, src_dir: &Path, path: Segments, file: &Path, folder: &Path) {
        let full = src_dir.join(file);
        let text = std::fs::read_to_string(&full).unwrap_or_else(|error| panic!("{}: {error}", full.display()));
        let parsed = syn::parse_file(&text).unwrap_or_else(|error| panic!("{}: {error}", full.display()));
        self.add_module(src_dir, path, file, folder, &parsed.items);
    }

    fn add_module(&mut self, src_dir: &Path, path: Segments, file: &Path, folder: &Path, items: &[Item]) {
        let mut collector = Collector::default();
        items.iter().for_each(|item| collector.visit_item(item));
        let Collector { mut module, declared } = collector;
        module.file = file.to_owned();
        for child in declared {
            let name = child.ident.unraw().to_string();
            let child_path = [&path[..], std::slice::from_ref(&name)].concat();
            let child_folder = folder.join(&name);
            if let Some((_, items)) = &child.content {
                self.add_module(src_dir, child_path, file, &child_folder, items);
            } else if let Some(stated) = path_attribute(&child.attrs) {
                let child_file = file.with_file_name(stated);
                self.add_file(src_dir, child_path, &child_file, &child_file.with_file_name(""));
            } else {
                let beside = child_folder.with_extension("rs");
                let child_file = if src_dir.join(&beside).exists() { beside } else { child_folder.join("mod.rs") };
                self.add_file(src_dir, child_path, &child_file, &child_folder);
            }
            module.children.insert(name);
        }
        self.modules.insert(path, module);
    }
}

#[derive(Default)]
struct Collector<'a> {
    module: Module,
    declared: Vec<&'a ItemMod>,
}

impl<'a> Visit<'a> for Collector<'a> {
    fn visit_item(&mut self, item: &'a Item) {
        let (attributes, name) = attributes_and_name(item);
        if is_test_only(attributes) {
            return;
        }
        self.module.items.extend(name.map(|name| name.unraw().to_string()));
        match item {
            Item::Mod(child) => self.declared.push(child),
            Item::Use(import) if import.leading_colon.is_none() => self.add_use(Vec::new(), &import.tree),
            _ => visit::visit_item(self, item),
        }
    }

    fn visit_impl_item(&mut self, item: &'a ImplItem) {
        if !matches!(item, ImplItem::Fn(function) if is_test_only(&function.attrs)) {
            visit::visit_impl_item(self, item);
        }
    }

    fn visit_path(&mut self, path: &'a syn::Path) {
        if path.leading_colon.is_none() {
            let segments = path.segments.iter().map(|segment| segment.ident.unraw().to_string());
            self.mention(segments.collect(), path.segments[0].ident.span());
        }
        visit::visit_path(self, path);
    }

    /// The arguments of macros and attributes, which `syn` leaves unparsed.
    fn visit_token_stream(&mut self, tokens: &'a TokenStream) {
        self.scan_tokens(tokens.clone());
    }

    /// `pub(in crate::a)` imports nothing.
    fn visit_visibility(&mut self, _: &'a syn::Visibility) {}
}

impl Collector<'_> {
    fn mention(&mut self, path: Segments, span: Span) {
        self.module.mentions.push((path, span.start().line));
    }

    fn add_use(&mut self, mut path: Segments, tree: &UseTree) {
        let (last, rename) = match tree {
            UseTree::Path(step) => {
                path.push(step.ident.unraw().to_string());
                return self.add_use(path, &step.tree);
            }
            UseTree::Group(group) => return group.items.iter().for_each(|tree| self.add_use(path.clone(), tree)),
            UseTree::Glob(glob) => {
                self.module.globs.push(path.clone());
                return self.mention(path, glob.star_token.span);
            }
            UseTree::Name(name) => (&name.ident, None),
            UseTree::Rename(rename) => (&rename.ident, Some(rename.rename.unraw().to_string())),
        };
        if last != "self" || path.is_empty() {
            path.push(last.unraw().to_string());
        }
        let name = rename.unwrap_or_else(|| path[path.len() - 1].clone());
        self.module.aliases.push((name, path.clone()));
        self.mention(path, last.span());
    }

    fn scan_tokens(&mut self, tokens: TokenStream) {
        let tokens: Vec<_> = tokens.into_iter().collect();
        let mut rest = &tokens[..];
        while let [first, after @ ..] = rest {
            rest = after;
            match first {
                TokenTree::Group(group) => self.scan_tokens(group.stream()),
                TokenTree::Ident(start) => {
                    let mut path = vec![start.unraw().to_string()];
                    while let [TokenTree::Punct(one), TokenTree::Punct(two), TokenTree::Ident(next), after @ ..] = rest
                        && (one.as_char(), two.as_char()) == (':', ':')
                    {
                        path.push(next.unraw().to_string());
                        rest = after;
                    }
                    self.mention(path, start.span());
                }
                // As in `#[serde(with = "crate::a")]`.
                TokenTree::Literal(literal) => {
                    let text = literal.to_string();
                    if text.starts_with("\"crate::") || text.starts_with("\"super::") {
                        self.mention(text.trim_matches('"').split("::").map(str::to_owned).collect(), literal.span());
                    }
                }
                TokenTree::Punct(_) => {}
            }
        }
    }
}

/// The name is that of what the item defines, other than a module.
fn attributes_and_name(item: &Item) -> (&[Attribute], Option<&syn::Ident>) {
    match item {
        Item::Const(item) => (&item.attrs, Some(&item.ident)),
        Item::Enum(item) => (&item.attrs, Some(&item.ident)),
        Item::Fn(item) => (&item.attrs, Some(&item.sig.ident)),
        Item::Impl(item) => (&item.attrs, None),
        Item::Macro(item) => (&item.attrs, item.ident.as_ref()),
        Item::Mod(item) => (&item.attrs, None),
        Item::Static(item) => (&item.attrs, Some(&item.ident)),
        Item::Struct(item) => (&item.attrs, Some(&item.ident)),
        Item::Trait(item) => (&item.attrs, Some(&item.ident)),
        Item::Type(item) => (&item.attrs, Some(&item.ident)),
        Item::Union(item) => (&item.attrs, Some(&item.ident)),
        Item::Use(item) => (&item.attrs, None),
        _ => (&[], None),
    }
}

fn is_test_only(attributes: &[Attribute]) -> bool {
    let mut lists = attributes.iter().filter_map(|attribute| attribute.meta.require_list().ok());
    lists.any(|list| list.path.is_ident("cfg") && list.tokens.to_string() == "test")
}

fn path_attribute(attributes: &[Attribute]) -> Option<String> {
    let attribute = attributes.iter().find(|attribute| attribute.path().is_ident("path"))?;
    let Meta::NameValue(pair) = &attribute.meta else { return None };
    let Expr::Lit(syn::ExprLit { lit: Lit::Str(path), .. }) = &pair.value else { return None };
    Some(path.value())
}
