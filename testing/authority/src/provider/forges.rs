use axum::Json;
use axum::response::{AppendHeaders, IntoResponse, Response};
use serde_json::{Value, json};
use wicket_authority::ProviderKind;

use super::{Fields, Person, ProviderState, refusal};

impl ProviderState {
    pub(super) fn answer_as_forge(&self, path: &str, query: &Fields, bearer: Option<(&str, &Person)>) -> Response {
        let is_github = self.kind == ProviderKind::GitHub;
        let Some(call) = path.strip_prefix(if is_github { "/api/v3" } else { "/api/v1" }) else {
            return refusal(404, json!({}));
        };
        let Some((id, person)) = bearer else { return refusal(401, json!({"message": "Bad credentials"})) };
        // GitHub's `name` is for display. Gitea has no `login` for an organisation, and no `slug`.
        let organisation = |name: &str| if is_github { json!({"login": name}) } else { json!({"name": name}) };
        let team = |(within, name): (&str, &str)| match is_github {
            true => json!({"slug": name, "name": "A Team", "organization": organisation(within)}),
            false => json!({"name": name, "organization": organisation(within)}),
        };
        let email = |(place, (email, verified)): (usize, &(String, bool))| json!({"email": email, "verified": verified, "primary": place == 0});
        let entries: Vec<Value> = match call {
            "/user" => {
                let user = json!({"id": id.parse::<u64>().unwrap(), "login": person.login, "email": null});
                return Json(user).into_response();
            }
            "/user/emails" => person.emails.iter().enumerate().map(email).rev().collect(),
            "/user/orgs" => person.groups.iter().filter(|it| !it.contains(':')).map(|it| organisation(it)).collect(),
            "/user/teams" => person.groups.iter().filter_map(|group| group.split_once(':')).map(team).collect(),
            _ => return refusal(404, json!({})),
        };

        let number = |name: &str| query.get(name).map(|text| text.parse::<usize>().unwrap());
        // This Gitea has been given a lower cap than the usual 50.
        let size =
            if is_github { number("per_page").unwrap_or(30).min(100) } else { number("limit").unwrap_or(30).min(40) };
        let page = number("page").unwrap_or(1);
        let header = match is_github {
            true => (page * size < entries.len()).then(|| {
                ("link", format!(r#"<{}{path}?per_page={size}&page={}>; rel="next""#, self.links_to, page + 1))
            }),
            false => (call == "/user/teams").then(|| ("x-total-count", entries.len().to_string())),
        };
        let shown: Vec<Value> = entries.into_iter().skip((page - 1) * size).take(size).collect();
        (AppendHeaders(header), Json(shown)).into_response()
    }
}
