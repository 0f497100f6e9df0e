const SOURCE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src");

/// From the lowest to the highest.
const LAYERS: &[&[&str]] = &[
    &["util"],
    &["refusal"],
    &["http"],
    &["mcp"],
    &["gate"],
    &["link"],
    &["grants"],
    &["streams"],
    &["upstream"],
    &["access"],
    &["service"],
    &["server"],
    &["app"],
];

#[test]
fn a_module_imports_only_from_lower_layers() {
    let violations = wicket_layers::violations(SOURCE, LAYERS);
    assert!(violations.is_empty(), "{}", violations.join("\n"));
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    let circles = wicket_layers::circles(SOURCE);
    assert!(circles.is_empty(), "{}", circles.join("\n"));
}
