//! The identity headers: their names at a Gate, and their values for a Member.

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use crate::IdentityField::{self, CommunityId, CommunityName, DisplayName, Email, Groups, Id, Name, Role};
use crate::{CommunityRole, GateRules, HeaderPreset, Identity};

/// Groups beyond this many bytes are left out of the header, since servers refuse large ones. Rules still see them all.
pub const MAX_GROUPS_HEADER: usize = 4096;

/// Names the ServiceAccount, or the issuer's subject, of a caller who showed a workload's token.
pub const WORKLOAD_HEADER: &str = "x-workload";

/// With `%` and the list separator escaped, no two identities share a value.
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'%').add(b',').add(b';').add(b'\\');

const STANDARD: &[(&str, IdentityField)] = &[
    ("x-user-id", Id),
    ("x-user-name", Name),
    ("x-user-email", Email),
    ("x-user-role", Role),
    ("x-user-groups", Groups),
    ("x-community-id", CommunityId),
];

impl HeaderPreset {
    fn fields(self) -> &'static [(&'static str, IdentityField)] {
        match self {
            Self::OAuth2Proxy => &[
                ("x-forwarded-user", Id),
                ("x-forwarded-email", Email),
                ("x-forwarded-groups", Groups),
                ("x-forwarded-preferred-username", Name),
            ],
            Self::WebAuth => &[
                ("x-webauth-user", Name),
                ("x-webauth-email", Email),
                ("x-webauth-fullname", DisplayName),
                ("x-webauth-role", Role),
                ("x-webauth-groups", Groups),
            ],
            Self::Remote => &[
                ("remote-user", Name),
                ("remote-email", Email),
                ("remote-name", DisplayName),
                ("remote-groups", Groups),
            ],
        }
    }
}

impl GateRules {
    /// Every identity header of this Gate, by its lower-case name. The Gate's own map overrides the rest.
    pub fn identity_fields(&self) -> Vec<(String, IdentityField)> {
        let preset = self.headers.preset.map_or(&[][..], HeaderPreset::fields);
        let mut fields: Vec<(String, IdentityField)> =
            STANDARD.iter().chain(preset).map(|(name, field)| ((*name).to_owned(), *field)).collect();
        for (name, field) in &self.headers.map {
            fields.retain(|(taken, _)| !taken.eq_ignore_ascii_case(name));
            fields.push((name.to_ascii_lowercase(), *field));
        }
        fields
    }

    /// The headers that the application gets for `member`. One whose value is empty is left out.
    pub fn identity_headers(&self, member: &Identity, community: Option<&CommunityRole>) -> Vec<(String, String)> {
        let value = |field: IdentityField| match field {
            Id => encode(&member.id),
            Name => encode(&member.name),
            DisplayName => encode(member.display_name.as_deref().unwrap_or(&member.name)),
            Email => encode(member.email.as_deref().unwrap_or_default()),
            Role => community.map_or(member.role, |community| community.role).to_string(),
            Groups => encode_groups(&member.groups),
            CommunityId => community.map(|community| encode(&community.id)).unwrap_or_default(),
            CommunityName => community.map(|community| encode(&community.name)).unwrap_or_default(),
        };
        let headers = self.identity_fields().into_iter().map(|(name, field)| (name, value(field)));
        headers.filter(|(_, value)| !value.is_empty()).collect()
    }

    /// False if the Gate leaves [`WORKLOAD_HEADER`] to the caller, or gives it another meaning.
    pub fn has_workload_header(&self) -> bool {
        let mut own_names = self.headers.map.keys().chain(&self.assertion_header);
        self.headers.workload == Some(true) && !own_names.any(|name| name.eq_ignore_ascii_case(WORKLOAD_HEADER))
    }

    /// The header that the application gets for a workload, beside its Member's.
    pub fn workload_header(&self, workload: &str) -> Option<(String, String)> {
        self.has_workload_header().then(|| (WORKLOAD_HEADER.to_owned(), encode(workload)))
    }
}

fn encode(text: &str) -> String {
    utf8_percent_encode(text, ESCAPED).to_string()
}

fn encode_groups(groups: &[String]) -> String {
    let mut length = 0;
    let fitting = groups.iter().map(|group| encode(group)).take_while(|group| {
        length += group.len() + 1;
        length <= MAX_GROUPS_HEADER
    });
    fitting.collect::<Vec<_>>().join(",")
}
