use std::fs;

use tempfile::TempDir;
use wicket_layers::{circles, violations};

const LAYERS: &[&[&str]] = &[&["low"], &["high"]];
const ROOT: &str = "mod low; mod high; pub use high::{Thing, Thing as Renamed}; pub use high::more::*; struct Own;";
const HIGH: &str = "pub struct Thing; pub fn run() {} pub mod more { pub struct Globbed; } use crate::low::Base;";

fn source(files: &[(&str, &str)]) -> TempDir {
    let folder = TempDir::new().expect("a temporary folder");
    for (name, text) in files {
        let file = folder.path().join(name);
        fs::create_dir_all(file.with_file_name("")).and_then(|()| fs::write(file, text)).expect("the file is written");
    }
    folder
}

fn violations_of_low(text: &str) -> Vec<String> {
    violations(source(&[("lib.rs", ROOT), ("high.rs", HIGH), ("low/mod.rs", text)]), LAYERS)
}

#[test]
fn every_form_of_import_against_the_order_is_found() {
    for text in [
        "use crate::high::Thing;",
        "use crate::{low, high};",
        "use crate::{high::{self as other}};",
        "use crate::high::*;",
        "pub use super::high::Thing;",
        "mod inner { use super::super::high::Thing; }",
        "fn f() { crate::high::run() }",
        "fn f() { use crate::high::run; }",
        "fn f(_: Vec<crate::high::Thing>) {}",
        "impl crate::high::Thing {}",
        "fn f() { println!(\"{:?}\", [crate::high::run()]) }",
        "macro_rules! m { () => { $crate::high::run() } }",
        "#[derive(Deserialize)] struct S(#[serde(with = \"crate::high\")] u8);",
        "use crate::Thing;",
        "use crate::Renamed;",
        "use crate::Globbed;",
        "fn f(_: super::Thing) {}",
        "use crate::*; fn f(_: Thing) {}",
        "use super::*; fn f() { high::run() }",
        "use crate as root; fn f() { root::high::run() }",
        "#[cfg(not(test))] use crate::high::Thing;",
    ] {
        assert_eq!(violations_of_low(text), ["low/mod.rs:1: `low` may not import from `high`"], "{text}");
    }
}

#[test]
fn what_only_looks_like_such_an_import_is_not() {
    for text in [
        "/// See [`crate::high`].\npub struct Base; // crate::high::Thing",
        "use high::Thing; use ::high::Other;",
        "mod high { pub struct Thing; } use high::Thing; mod inner { use super::high::Thing; }",
        "fn f(high: u8) -> u8 { high }",
        "pub(crate) struct Base; pub(super) struct Other;",
        "#[cfg(test)] mod tests { use crate::high::Thing; }",
        "struct S; impl S { #[cfg(test)] fn f(_: crate::high::Thing) {} }",
    ] {
        assert_eq!(violations_of_low(text), [""; 0], "{text}");
    }
}

#[test]
fn a_violation_names_the_file_and_line_however_the_file_is_found() {
    let import = "\n\nuse super::super::high::Thing;";
    let low = "mod a; #[path = \"elsewhere.rs\"] mod b;";
    let files = [("lib.rs", ROOT), ("high.rs", HIGH), ("low.rs", low), ("low/a.rs", import), ("elsewhere.rs", import)];
    assert_eq!(
        violations(source(&files), LAYERS),
        ["low/a.rs:3: `low` may not import from `high`", "elsewhere.rs:3: `low` may not import from `high`"]
    );
}

#[test]
fn the_roots_own_items_are_above_every_layer_unless_one_lists_them() {
    let folder = source(&[("lib.rs", ROOT), ("high.rs", HIGH), ("low.rs", "use crate::Own;")]);
    assert_eq!(violations(&folder, LAYERS), ["low.rs:1: `low` may not import from `crate`"]);
    assert_eq!(violations(&folder, &[&["crate"], &["low"], &["high"]]), [""; 0]);
}

#[test]
fn the_layers_must_list_exactly_the_top_level_modules() {
    let folder = source(&[("lib.rs", "mod low {} mod stray {} #[cfg(test)] mod tests;")]);
    assert_eq!(violations(folder, LAYERS), ["`stray` is in no layer", "`high` is in a layer, but is not a module"]);
}

#[test]
fn modules_of_one_layer_may_import_each_other_but_not_in_a_circle() {
    let one_way = source(&[("lib.rs", "mod a { use crate::b; } mod b {}")]);
    assert_eq!(violations(one_way, &[&["a", "b"]]), [""; 0]);
    let both_ways = source(&[("lib.rs", "mod a { use crate::b; }\nmod b { use crate::a; }")]);
    assert_eq!(
        violations(both_ways, &[&["a", "b"]]),
        ["a circle in `crate`: `a` imports `b` (lib.rs:1), `b` imports `a` (lib.rs:2)"]
    );
}

#[test]
fn a_circle_is_found_at_any_depth_through_descendants_and_re_exports() {
    let folder = source(&[
        ("lib.rs", "mod outer;"),
        ("outer/mod.rs", "mod a; mod b; mod c; mod bystander { use super::a; } pub use a::A;"),
        ("outer/a.rs", "pub struct A; mod deep { use crate::outer::b::B; }"),
        ("outer/b.rs", "pub struct B(super::c::C);"),
        ("outer/c.rs", "use super::A; pub struct C;"),
    ]);
    assert_eq!(
        circles(folder),
        ["a circle in `crate::outer`: `a` imports `b` (outer/a.rs:1), `b` imports `c` (outer/b.rs:1), \
          `c` imports `a` (outer/c.rs:1)"]
    );
}

#[test]
fn a_child_that_uses_its_parents_own_items_makes_no_circle() {
    let text = "mod outer { pub struct Own(a::A, b::B); \
                mod a { use super::*; pub struct A(Own, b::B); } mod b { pub struct B(super::Own); } }";
    assert_eq!(circles(source(&[("lib.rs", text)])), [""; 0]);
}

#[test]
#[should_panic(expected = "missing/mod.rs")]
fn a_file_that_cannot_be_read_fails_the_check() {
    circles(source(&[("lib.rs", "mod missing;")]));
}
