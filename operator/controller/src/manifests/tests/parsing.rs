use std::path::Path;

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;
use serde_json::Value;

use crate::Policy;
use crate::manifests::{Diagnostic, parse};

const CHAT: &str = include_str!("../../../../../crds/examples/chat.yaml");
const MEMBERS: &str = include_str!("../../../../../crds/examples/members.yaml");

fn specs_in(text: &str) -> Result<Vec<Value>, Vec<Diagnostic>> {
    let manifest = parse(Path::new("file.yaml"), text, &Policy::unrestricted("wicket"))?;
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
    fn a_misspelt_field_is_never_ignored(field: Index, typo in "[xyz]{1,2}") {
        let mut text = format!("{MEMBERS}---\n{CHAT}");
        let (at, line) = *field.get(&field_ends(&text));
        text.insert_str(at, &typo);
        let diagnostics = specs_in(&text).unwrap_err();
        prop_assert_eq!(diagnostics.len(), 1);
        if diagnostics[0].message.contains("unknown field") {
            prop_assert_eq!(diagnostics[0].line, Some(line));
        }
    }

    #[test]
    fn a_corrupted_file_gives_valid_resources_or_errors_on_its_own_lines(
        edits in prop::collection::vec((any::<Index>(), "[\\]\\[{}:,&*!|>'\"#%\t\n é0-9-]{0,3}"), 1..4),
    ) {
        let mut text = CHAT.to_owned();
        for (place, junk) in edits {
            let at = text.floor_char_boundary(place.index(text.len()));
            text.replace_range(at..text.ceil_char_boundary(at + 1), &junk);
        }
        match specs_in(&text) {
            Ok(specs) => prop_assert!(specs.iter().all(|spec| spec["port"].is_u64())),
            Err(diagnostics) => prop_assert!(diagnostics.iter().all(|found| found.line <= Some(text.lines().count() + 1))),
        }
    }

    #[test]
    fn comments_and_other_kinds_between_documents_change_nothing(between in "(---\n|--- # note\n|# note\n|\n|---\nkind: Pod\napiVersion: v1\n){0,4}") {
        let joined = specs_in(&format!("{between}---\n{MEMBERS}{between}---\n{CHAT}{between}")).unwrap();
        prop_assert_eq!(joined, [specs_in(MEMBERS).unwrap(), specs_in(CHAT).unwrap()].concat());
    }
}
