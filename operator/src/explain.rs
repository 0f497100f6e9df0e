//! `wicket explain`: runs the sidecar's access decision on a request that is described by flags.

use std::net::IpAddr;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use wicket_authority::{MemberDeclaration, ResourceKind, Terms, WorkloadIdentity, admits};
use wicket_controller::{Key, Object, Policy, cluster, empty_lists, specs};
use wicket_link::{
    Claims, CommunityRole, CredentialKind, Denial, GateKey, GateRules, Grant, Identity, Rule, Scopes, Selection,
    ToolDenial,
};

use crate::kubeconfig::ClusterAccess;

/// The exit code for a refused request. It is not 1 or 2, so that a script can tell a refusal from an error.
const EXIT_REFUSED: u8 = 3;

#[derive(clap::Args)]
pub struct Args {
    /// The Gate
    #[arg(long, value_name = "NAMESPACE/NAME")]
    gate: GateKey,
    /// Who asks [default: someone without a credential]
    #[arg(long, value_name = "NAME")]
    member: Option<String>,
    /// In place of --member: the ServiceAccount whose token is shown
    #[arg(long, value_name = "NAMESPACE/NAME", conflicts_with_all = ["member", "issuer"])]
    service_account: Option<String>,
    /// In place of --member: the outside issuer whose token is shown
    #[arg(long, value_name = "URL", conflicts_with = "member", requires = "claims")]
    issuer: Option<String>,
    /// A claim of that token
    #[arg(long = "claim", value_name = "NAME=VALUE", requires = "issuer", value_parser = parse_claim)]
    claims: Vec<(String, String)>,
    /// What they show [default: a session, or with --scope a token]
    #[arg(long, value_name = "KIND", requires = "member")]
    credential: Option<Credential>,
    /// A scope that the token holds
    #[arg(long = "scope", value_name = "SCOPE", value_delimiter = ',', requires = "member")]
    scopes: Vec<String>,
    /// A group from a provider, which no resource shows
    #[arg(long = "group", value_name = "GROUP", requires = "member")]
    groups: Vec<String>,
    /// The credential's community [default: the Member's first that the Gate admits]
    #[arg(long, value_name = "NAME", requires = "member")]
    community: Option<String>,
    /// The tool that is called, on a route with `tools`
    #[arg(long, value_name = "NAME")]
    tool: Option<String>,
    /// The client's address [default: one that is in no list of networks]
    #[arg(long, value_name = "IP")]
    address: Option<IpAddr>,
    /// Read these files or folders in place of the cluster
    #[arg(short, long = "filename", value_name = "PATH")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    cluster: ClusterAccess,
    /// Such as GET
    method: String,
    /// Such as /api/users
    path: String,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Credential {
    Session,
    Token,
    WebhookToken,
    GatewayToken,
    AccessToken,
    #[value(name = "oauth")]
    OAuth,
}

/// The HTTP status and the reason.
type Refusal = (u16, String);

pub async fn run(args: Args) -> Result<ExitCode> {
    let policy = Policy::unrestricted(&args.cluster.namespace);
    let files = crate::check::read_all(&args.files, &policy)?;
    let gate = args.find(&files, Key::new(ResourceKind::Gate, &args.gate.namespace, &args.gate.name)).await?;
    let rules = specs::gate_rules(&gate, &gate.spec()?, &policy)?;
    let grant = match (&args.member, args.workload()) {
        (Some(name), _) => {
            let member = args.find(&files, Key::new(ResourceKind::Member, &policy.namespace, name)).await?;
            let terms = Terms { scopes: args.scopes.clone(), community: args.community.clone(), ..Terms::default() };
            Some(args.grant(&rules, &specs::member(&member, &member.spec()?)?, args.kind(), terms))
        }
        (None, Some(workload)) => Some(args.workload_grant(&rules, &workload, &args.members(&files, &policy).await?)),
        (None, None) => None,
    };
    match args.decide(&gate, &rules, grant.transpose())? {
        Ok(how) => println!("Allowed: {how}"),
        Err((status, why)) if rules.mode == wicket_link::Mode::Observe => {
            println!(
                "Allowed, with no identity, since the Gate only observes. Enforce would refuse with {status}: {why}"
            );
        }
        Err((status, why)) => {
            println!("Refused with {status}: {why}");
            return Ok(EXIT_REFUSED.into());
        }
    }
    Ok(ExitCode::SUCCESS)
}

impl Args {
    async fn find(&self, files: &[Object], key: Key) -> Result<Object> {
        let found = match self.files.is_empty() {
            true => cluster::fetch(&self.cluster.client().await?, &key).await?,
            false => files.iter().find(|object| object.key == key).cloned(),
        };
        found.with_context(|| format!("there is no {key}"))
    }

    /// Those that are in effect, since an invalid one gives nothing.
    async fn members(&self, files: &[Object], policy: &Policy) -> Result<Vec<MemberDeclaration>> {
        let objects = match self.files.is_empty() {
            true => cluster::list(&self.cluster.client().await?, ResourceKind::Member).await?,
            false => files.to_vec(),
        };
        let is_member = |key: &Key| key.kind == ResourceKind::Member && key.namespace == policy.namespace;
        let members = objects.iter().filter(|object| is_member(&object.key));
        Ok(members.filter_map(|member| specs::member(member, &member.spec().ok()?).ok()).collect())
    }

    fn workload(&self) -> Option<WorkloadIdentity> {
        let claims = self.claims.iter().map(|(name, value)| (name.clone(), value.as_str().into())).collect();
        let at_issuer = self.issuer.clone().map(|url| WorkloadIdentity::Issuer { url, claims });
        at_issuer.or(self.service_account.clone().map(WorkloadIdentity::ServiceAccount))
    }

    /// The grant for a genuine token of the workload, with the Gate's audience.
    fn workload_grant(
        &self,
        rules: &GateRules,
        workload: &WorkloadIdentity,
        members: &[MemberDeclaration],
    ) -> Result<Grant, Refusal> {
        println!("The token's audience must be {}", self.gate.audience());
        let claims_it =
            |member: &&MemberDeclaration| member.workloads.iter().any(|entry| entry.selector.matches(workload));
        let member = workload.sole_claimant(members.iter().filter(claims_it).collect());
        let member = member.map_err(|refusal| (401, refusal.to_string()))?;
        let terms = match workload.terms_at(&self.gate, &member.workloads, false) {
            Err(refusal) if !member.suspended => return Err((403, refusal.to_string())),
            terms => terms.unwrap_or_default(),
        };
        let admitted = member.communities.iter().filter(|membership| admits(rules, &membership.name)).count();
        if admitted > 1 && terms.community.is_none() && !member.suspended {
            return Err((403, format!("{} is in several of this Gate's communities: name one", member.name)));
        }
        self.grant(rules, member, CredentialKind::Token, terms)
    }

    fn kind(&self) -> CredentialKind {
        match self.credential {
            None if self.scopes.is_empty() => CredentialKind::Session,
            None | Some(Credential::Token) => CredentialKind::Token,
            Some(Credential::Session) => CredentialKind::Session,
            Some(Credential::WebhookToken) => CredentialKind::WebhookToken,
            Some(Credential::GatewayToken) => CredentialKind::GatewayToken,
            Some(Credential::AccessToken) => CredentialKind::AccessToken,
            Some(Credential::OAuth) => CredentialKind::OAuth,
        }
    }

    fn path(&self) -> &str {
        self.path.split('?').next().unwrap_or_default()
    }

    fn decide(
        &self,
        gate: &Object,
        rules: &GateRules,
        grant: Result<Option<Grant>, Refusal>,
    ) -> Result<Result<String, Refusal>> {
        if rules.health_path.as_deref() == Some(self.path()) {
            return Ok(Ok("this is the healthPath, which the sidecar answers itself for anyone".to_owned()));
        }
        let policy = wicket_link::Policy::new(rules)?;
        let selection = match policy.select(&self.method.to_ascii_uppercase(), self.path()) {
            Ok(selection) => selection.with_client(self.address),
            Err(error) => return Ok(Err((400, error.to_string()))),
        };
        println!("Rule: {}", describe(gate, selection.written()));
        for rule in selection.rules().skip(1) {
            println!("Also, since an application could read the request another way: {}", describe(gate, rule));
        }
        if rules.access.is_some() {
            println!("Unless that is public, the Gate's access applies too: {}", gate.spec["access"]);
        }
        let port = selection.written().route.port.unwrap_or(rules.port);
        // A credential that the operator would refuse counts as none, so a public route still admits the request.
        let claims = match &grant {
            Ok(Some(grant)) => Some(grant.claims()),
            Ok(None) | Err(_) => None,
        };
        let decision = selection.decide(claims);
        if let (Ok(allowed), Some(tool)) = (&decision, &self.tool)
            && let Err(refusal) = decide_tool(&selection, tool, claims.filter(|_| allowed.is_identified()))
        {
            return Ok(Err(refusal));
        }
        Ok(match (decision, &grant) {
            (Ok(allowed), Ok(Some(grant))) if allowed.is_identified() => {
                Ok(format!("it goes to port {port} as {}, with the role {}", grant.member.name, grant.role()))
            }
            (Ok(_), _) => Ok(format!("the route is public, and it goes to port {port} with no identity")),
            (Err(denial @ Denial::NotFound), _) => Err((404, denial.to_string())),
            (Err(Denial::UnverifiedAddress), _) => {
                Err((403, "this route is open only to certain networks: pass --address".to_owned()))
            }
            (Err(denial @ Denial::Network(_)), _) => Err((403, denial.to_string())),
            (Err(_), Err(refusal)) => Err(refusal.clone()),
            (Err(denial @ Denial::Anonymous), _) => Err((401, denial.to_string())),
            (Err(denial), _) => Err((403, denial.to_string())),
        })
    }

    /// The grant that the operator would give the sidecar for the described credential.
    fn grant(
        &self,
        rules: &GateRules,
        member: &MemberDeclaration,
        kind: CredentialKind,
        terms: Terms,
    ) -> Result<Grant, Refusal> {
        let MemberDeclaration { id, name, display_name, email, role, mut groups, communities, .. } = member.clone();
        if member.suspended {
            return Err((401, format!("{name} is suspended")));
        }
        let admitted = communities.into_iter().find(|membership| {
            admits(rules, &membership.name) && terms.community.as_ref().is_none_or(|chosen| *chosen == membership.name)
        });
        if admitted.is_none() && !rules.communities.is_empty() {
            return Err((
                403,
                format!("the Gate admits {}, and the credential is of none of those", rules.communities.join(", ")),
            ));
        }
        let is_token = matches!(kind, CredentialKind::Token | CredentialKind::WebhookToken | CredentialKind::OAuth);
        if is_token && terms.has_scope(wicket_authority::ADMIN_SCOPE) {
            return Err((403, "a token with the scope admin works at the portal only".to_owned()));
        }
        groups.extend(self.groups.clone());
        Ok(Grant {
            credential: String::new(),
            kind,
            member: Identity { id, name, display_name, email, role, groups },
            community: admitted.map(|membership| CommunityRole {
                id: String::new(),
                name: membership.name,
                role: membership.role,
            }),
            scopes: if is_token { Scopes::Only(terms.scopes) } else { Scopes::All },
            webhook_path: Some(self.path().to_owned()),
            expires_at: None,
            refresh_at: 0,
            headers: Vec::new(),
        })
    }
}

fn decide_tool(selection: &Selection, tool: &str, claims: Option<Claims>) -> Result<(), Refusal> {
    if selection.has_tools() && !wicket_link::is_tool_name(tool) {
        return Err((400, format!("no tool can be called {tool:?}")));
    }
    selection.decide_tool(tool, claims).map_err(|denial| {
        (if denial == ToolDenial::Anonymous { 401 } else { 403 }, format!("the tool {tool} {denial}"))
    })
}

fn parse_claim(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=').map(|(name, value)| (name.to_owned(), value.to_owned())).ok_or("write it as NAME=VALUE")
}

fn describe(gate: &Object, rule: &Rule) -> String {
    let Some(index) = rule.index else { return "no route matches, so `unmatched` applies".to_owned() };
    if let Some(list) = empty_lists::of_route(&gate.spec, index).first() {
        return format!(
            "routes[{index}] {} admits nobody, since its list `{list}` is empty",
            gate.spec["routes"][index]
        );
    }
    let mut route = serde_json::json!(rule.route);
    if let Some(fields) = route.as_object_mut() {
        fields.retain(|_, value| !value.is_null() && *value != false && *value != serde_json::json!([]));
    }
    format!("routes[{index}] {route}")
}
