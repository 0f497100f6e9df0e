use wicket_client::{Approval, Client, CreateMember, Enrollment};

use super::output::{local_time, printable, table};
use super::server::{self, Server};
use super::{Result, prompt};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    server: server::Args,
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the devices that are waiting
    List,
    /// Give a device a token
    Approve {
        /// The code that the device shows
        code: String,
        /// Approve only the request with this uid, from `list -o json` [default: the one that has the code now]
        #[arg(long)]
        uid: Option<String>,
        /// The Member whose token it gets
        #[arg(long)]
        member: Option<String>,
        /// Create that Member
        #[arg(long)]
        create_member: bool,
        /// The role of the Member that is created
        #[arg(long, requires = "create_member", value_parser = ["member", "admin", "owner"])]
        role: Option<String>,
        /// Give only these of the scopes that it asked for; '' gives none
        #[arg(long = "scope", value_name = "SCOPE", value_delimiter = ',')]
        scopes: Option<Vec<String>>,
        /// A Gate that the token opens [default: any that the Member may enter]
        #[arg(long = "gate", value_name = "NAMESPACE/NAME", value_delimiter = ',')]
        gates: Vec<String>,
        /// The community to bind the token to [default: the Member's only one]
        #[arg(long)]
        community: Option<String>,
    },
    /// Turn a device away
    Deny {
        /// The code that the device shows
        code: String,
    },
}

pub async fn run(args: Args) -> Result<()> {
    let server = args.server.open().await?;
    match args.action {
        Action::List => {
            let pending = server.call(async |api| Ok(api.pending_enrollments().await?)).await?;
            list(&server, &pending);
        }
        Action::Approve { code, uid, member, create_member, role, scopes, gates, community } => {
            let uid = match uid {
                None => uid_of(&server, &code).await,
                given => given,
            };
            let approval = Approval {
                user_code: code,
                member: prompt::text(member, "Member whose token the device gets", "--member")?,
                create_member: create_member
                    .then(|| CreateMember { role: role.unwrap_or_else(|| "member".to_owned()) }),
                scopes: scopes.map(|scopes| scopes.into_iter().filter(|scope| !scope.is_empty()).collect()),
                gates,
                community,
            };
            let approve = async |api: &Client| match &uid {
                Some(uid) => Ok(api.approve_enrollment_by_uid(&approval, uid).await?),
                None => Ok(api.approve_enrollment(&approval).await?),
            };
            let approved = server.call(approve).await?;
            let (device, terms) = (describe(&approved), describe_terms(&approved));
            server.output.show(&approved, &format!("✓ Approved {device} as {}.\n{terms}", approval.member));
        }
        Action::Deny { code } => {
            let denied = server.call(async |api| Ok(api.reject_enrollment(&code).await?)).await?;
            server.output.show(&denied, &format!("✓ Denied {}.", describe(&denied)));
        }
    }
    Ok(())
}

/// Returns `None` if the requests cannot be listed, as for someone who may approve only their own devices. The server
/// then uses the uid that it reads itself.
async fn uid_of(server: &Server, code: &str) -> Option<String> {
    let code = code.parse::<wicket_authority::UserCode>().ok()?.to_string();
    let pending = server.call(async |api| Ok(api.pending_enrollments().await?)).await.ok()?;
    pending.into_iter().find(|device| device.user_code == code)?.uid
}

fn describe_terms(device: &Enrollment) -> String {
    let listed = |names: &[String], none: &str| if names.is_empty() { none.to_owned() } else { names.join(", ") };
    printable(&format!("Scopes: {}. Gates: {}.", listed(&device.scopes, "none"), listed(&device.gates, "any")))
}

fn list(server: &Server, pending: &[Enrollment]) {
    let rows = pending.iter().cloned().map(|device| {
        let [label, address, agent] =
            [device.label, device.source_ip, device.user_agent].map(Option::unwrap_or_default);
        [device.user_code, label, address, device.scopes.join(","), local_time(device.expires_at), agent]
    });
    let text = table(["CODE", "LABEL", "ADDRESS", "SCOPES", "EXPIRES", "USER AGENT"], rows);
    server.output.show(&pending, if pending.is_empty() { "No device is waiting." } else { &text });
}

fn describe(device: &Enrollment) -> String {
    let [label, address] = [&device.label, &device.source_ip].map(|text| text.as_deref().unwrap_or("unknown"));
    printable(&format!("{} ({label}, from {address})", device.user_code))
}
