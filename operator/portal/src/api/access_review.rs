//! Who can reach a Gate.

use axum::extract::State;
use axum::response::Response;
use futures_util::{TryStreamExt, stream};
use serde::Deserialize;
use wicket_authority::{Error, Reach};
use wicket_link::GateKey;

use super::export::{self, Export, Format, Row};
use crate::Portal;
use crate::problem::Result;
use crate::request::{Authenticated, Path, Query};

#[derive(Deserialize)]
pub(super) struct Request {
    method: Option<String>,
    path: Option<String>,
}

pub(super) async fn who_can(
    State(portal): State<Portal>,
    Authenticated(caller): Authenticated,
    Path((namespace, name)): Path<(String, String)>,
    Query(Request { method, path }): Query<Request>,
    Query(Export { format }): Query<Export>,
) -> Result<Response> {
    if method.is_some() != path.is_some() {
        return Err(Error::Invalid("give both method and path, or neither".to_owned()).into());
    }
    let review = portal.authority.review_access(&caller, &GateKey { namespace, name }, method.zip(path)).await?;
    let batches = stream::try_unfold((portal, review), |(portal, mut review)| async move {
        let batch = portal.authority.next_reaches(&mut review).await?;
        Ok::<_, Error>(batch.map(|batch| (stream::iter(batch.into_iter().map(Ok)), (portal, review))))
    });
    Ok(export::file("who-can", format.unwrap_or(Format::Json), batches.try_flatten()))
}

impl Row for Reach {
    const CSV_HEADER: &str =
        "gate,route,path,methods,member,email,community,why,until,credentials,scopes,limitedToNetworks,tools\n";

    fn cells(&self) -> Vec<String> {
        let kinds: Vec<String> = self.credentials.iter().map(|kind| format!("{kind:?}")).collect();
        vec![
            self.gate.clone(),
            self.route.map(|index| index.to_string()).unwrap_or_default(),
            self.path.clone(),
            self.methods.join(" "),
            self.member.clone().unwrap_or_else(|| "(anyone)".to_owned()),
            self.email.clone().unwrap_or_default(),
            self.community.clone().unwrap_or_default(),
            self.why.join("; "),
            self.until.map(|time| time.to_string()).unwrap_or_default(),
            kinds.join(" "),
            self.scopes.join(" "),
            self.limited_to_networks.to_string(),
            self.tools.as_deref().unwrap_or_default().join(" "),
        ]
    }
}
