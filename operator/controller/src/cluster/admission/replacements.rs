//! kubectl patches by name, so a request could be deleted and recreated with wider terms after the approver has read
//! it. These checks refuse such an approval.

use wicket_authority::RequestedAccess;
use wicket_crds::{APPROVE_UID, EnrollmentRequestSpec};

use crate::{Controller, Error, Object, Reason, specs};

/// Refuses to approve a request that may have replaced a narrower one, unless the approver has named its uid.
pub(super) async fn check_not_replaced(
    controller: Option<&Controller>,
    request: &Object,
    approved_uid: Option<&String>,
) -> Result<(), Error> {
    let asked = specs::asked(&request.spec()?)?;
    let refusal = match approved_uid {
        Some(uid) if *uid == request.uid => return Ok(()),
        Some(_) => format!("{APPROVE_UID} is not the uid of this request, so it is not the one that you read"),
        // Only the operator makes a device's request, under a random name.
        None if asked.secret_name.is_none() => return Ok(()),
        None => {
            let controller =
                controller.ok_or_else(|| Reason::Unavailable.because("earlier requests cannot be looked up"))?;
            if !controller.replaces_a_narrower_request(request, &asked).await? {
                return Ok(());
            }
            "requests have been deleted here lately, and this may have replaced the one that you read".to_owned()
        }
    };
    let asks = describe(&asked);
    let metadata = serde_json::json!({"annotations": {APPROVE_UID: request.uid}});
    Err(Reason::NotAllowed
        .because(format!(r#"{refusal}. It asks for {asks}. To approve it, add to your patch: "metadata":{metadata}"#)))
}

/// The admission warning by which kubectl shows the approver what they approved.
pub(super) fn approval_notice(spec: &EnrollmentRequestSpec) -> Result<String, Error> {
    Ok(format!("approved {}", describe(&specs::asked(spec)?)))
}

fn describe(asked: &RequestedAccess) -> String {
    let RequestedAccess { member, create_member, terms, secret_name } = asked;
    let mut parts = vec![match (member, create_member) {
        (Some(name), Some(role)) => format!("a token of a new Member {name} with the role {role}"),
        (Some(name), None) => format!("a token of the Member {name}"),
        (None, _) => "a token of the Member that the approver names".to_owned(),
    }];
    let gates: Vec<String> = terms.gates.iter().map(ToString::to_string).collect();
    parts.push(if terms.scopes.is_empty() {
        "no scopes".to_owned()
    } else {
        format!("scopes {}", terms.scopes.join(" "))
    });
    parts.push(if gates.is_empty() { "any Gate".to_owned() } else { format!("Gates {}", gates.join(" ")) });
    parts.extend(terms.community.iter().map(|name| format!("community {name}")));
    parts.extend(secret_name.iter().map(|name| format!("into the Secret {name}")));
    parts.join(", ")
}
