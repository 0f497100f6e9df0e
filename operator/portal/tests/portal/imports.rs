#[test]
fn no_modules_import_each_other_in_a_circle() {
    let circles = wicket_layers::circles(concat!(env!("CARGO_MANIFEST_DIR"), "/src"));
    assert!(circles.is_empty(), "{}", circles.join("\n"));
}
