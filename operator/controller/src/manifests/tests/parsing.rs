use std::path::Path;

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;
use serde_json::Value;

use crate::Policy;
use crate::manifests::{Finding, parse};

const CHAT: &str = include_str!("../../../../../crds/examples/chat.yaml");
const MEMBERS: &str = include_str!("../../../../../crds/examples/members.yaml");

fn specs_in(text: &str) -> Result<Vec<Value>, Vec<Finding>> {
    let manifest = parse(Path::new("file.yaml"), text, &Policy::open("wicket"))?;
    Ok(manifest.objects.into_iter().map(|(_, object)| object.spec).collect())
}

/// Where each field's name ends, and on which line.
fn field_ends(text: &str) -> Vec<(usize, usize)> {
    let is_in_comment = |at: usize| text[..at].rsplit('\n').next().is_some_and(|line| line.starts_with('#'));
    let ends = text.match_indices(": ").chain(text.match_indices(":\n")).map(|(at, _)| at);
    ends.filter(|at| !is_in_comment(*at)).map(|at| (at, text[..at].matches('\n').count() + 1)).collect()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 128, ..ProptestConfig::default() })]

    #[test]
    fn a_misspelt_field_is_never_ignored(field: Index, slip in "[xyz]{1,2}") {
        let mut text = format!("{MEMBERS}---\n{CHAT}");
        let (at, line) = *field.get(&field_ends(&text));
        text.insert_str(at, &slip);
        let findings = specs_in(&text).unwrap_err();
        prop_assert_eq!(findings.len(), 1);
        if findings[0].message.contains("unknown field") {
            prop_assert_eq!(findings[0].line, Some(line));
        }
    }

    #[test]
    fn damage_gives_a_finding_on_a_line_of_the_file_or_valid_resources(
        edits in prop::collection::vec((any::<Index>(), "[\\]\\[{}:,&*!|>'\"#%\t\n é0-9-]{0,3}"), 1..4),
    ) {
        let mut text = CHAT.to_owned();
        for (place, junk) in edits {
            let at = text.floor_char_boundary(place.index(text.len()));
            text.replace_range(at..text.ceil_char_boundary(at + 1), &junk);
        }
        match specs_in(&text) {
            Ok(specs) => prop_assert!(specs.iter().all(|spec| spec["port"].is_u64())),
            Err(findings) => prop_assert!(findings.iter().all(|found| found.line <= Some(text.lines().count() + 1))),
        }
    }

    #[test]
    fn what_stands_between_documents_changes_nothing(between in "(---\n|--- # note\n|# note\n|\n|---\nkind: Pod\napiVersion: v1\n){0,4}") {
        let joined = specs_in(&format!("{between}---\n{MEMBERS}{between}---\n{CHAT}{between}")).unwrap();
        prop_assert_eq!(joined, [specs_in(MEMBERS).unwrap(), specs_in(CHAT).unwrap()].concat());
    }
}
