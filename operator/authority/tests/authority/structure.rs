//! Reads the crate's source, to check its layers and where its SQL is.

use std::path::{Path, PathBuf};

use syn::visit::{self, Visit};

const SRC: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src");

/// From the lowest to the highest.
const LAYERS: &[&[&str]] = &[
    &["model"],
    &["store"],
    &["audit", "changes", "idp", "keys", "limits", "sidecars"],
    &["authority"],
    &["credentials"],
    &["flows"],
    &["lifecycle"],
    &["released_names"],
];

#[test]
fn a_module_imports_only_from_lower_layers() {
    assert_eq!(wicket_layers::violations(SRC, LAYERS), Vec::<String>::new());
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    assert_eq!(wicket_layers::circles(SRC), Vec::<String>::new());
}

/// Several layers add methods to `Authority`, `Db` and `Tx`, and calling one of those needs no import.
#[test]
fn no_module_calls_a_method_that_a_higher_layer_defines() {
    let files = source_files();
    let mut upward = Vec::new();
    for file in &files {
        for called in &file.methods.called {
            let defining = files.iter().filter(|other| other.methods.defined.contains(called));
            if defining.map(SourceFile::layer).min().is_some_and(|lowest| lowest > file.layer()) {
                upward.push(format!("{} calls {called}", file.path.display()));
            }
        }
    }
    assert_eq!(upward, Vec::<String>::new());
}

#[test]
fn all_sql_is_in_the_store() {
    let (inside, outside): (Vec<_>, Vec<_>) =
        source_files().into_iter().partition(|file| file.path.starts_with("store"));
    assert!(inside.iter().any(|file| !file.sql_lines().is_empty()), "SQL is not being recognised");
    assert_eq!(outside.iter().flat_map(SourceFile::sql_lines).collect::<Vec<_>>(), Vec::<String>::new());
}

/// `Tx::derive` applies a credential's source and its quotas, so nothing may store one without it.
#[test]
fn only_one_function_stores_a_credential() {
    let mut callers = Vec::new();
    for file in source_files() {
        callers.extend(file.text.matches(".insert_credential(").map(|_| file.path.clone()));
    }
    assert_eq!(callers, [Path::new("credentials/source.rs")]);
}

struct SourceFile {
    /// Relative to `src`.
    path: PathBuf,
    text: String,
    methods: Methods,
}

impl SourceFile {
    fn layer(&self) -> usize {
        let module = self.path.with_extension("");
        let holds_module = |layer: &&[&str]| layer.iter().any(|name| module.starts_with(name));
        // The crate's root is above every layer.
        LAYERS.iter().position(holds_module).unwrap_or(LAYERS.len())
    }

    fn sql_lines(&self) -> Vec<String> {
        const SIGNS: [&str; 10] =
            ["sqlx", "sql!", "SELECT ", "INSERT ", "UPDATE ", "DELETE ", "WHERE ", " NULL", " LIKE ", "$1"];
        let lines = (1..).zip(self.text.lines());
        let with_sql = lines.filter(|(_, line)| SIGNS.iter().any(|sign| line.contains(sign)));
        with_sql.map(|(number, line)| format!("{}:{number}: {}", self.path.display(), line.trim())).collect()
    }
}

fn source_files() -> Vec<SourceFile> {
    let mut files = Vec::new();
    let mut pending = vec![PathBuf::from(SRC)];
    while let Some(path) = pending.pop() {
        if path.is_dir() {
            pending.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let text = std::fs::read_to_string(&path).unwrap();
            let mut methods = Methods::default();
            methods.visit_file(&syn::parse_file(&text).unwrap());
            files.push(SourceFile { path: path.strip_prefix(SRC).unwrap().to_owned(), text, methods });
        }
    }
    files
}

/// The methods that a file defines, and those that it calls on `self`, a transaction or a reader.
#[derive(Default)]
struct Methods {
    defined: Vec<String>,
    called: Vec<String>,
}

impl Visit<'_> for Methods {
    fn visit_impl_item_fn(&mut self, method: &syn::ImplItemFn) {
        self.defined.push(method.sig.ident.to_string());
        visit::visit_impl_item_fn(self, method);
    }

    fn visit_trait_item_fn(&mut self, method: &syn::TraitItemFn) {
        self.defined.push(method.sig.ident.to_string());
        visit::visit_trait_item_fn(self, method);
    }

    fn visit_expr_method_call(&mut self, call: &syn::ExprMethodCall) {
        let is_shared_type = match &*call.receiver {
            syn::Expr::Path(variable) => ["self", "tx", "db"].iter().any(|name| variable.path.is_ident(name)),
            syn::Expr::Try(tried) => matches!(&*tried.expr, syn::Expr::MethodCall(inner) if inner.method == "read"),
            _ => false,
        };
        if is_shared_type {
            self.called.push(call.method.to_string());
        }
        visit::visit_expr_method_call(self, call);
    }
}
