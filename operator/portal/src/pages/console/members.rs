use askama::Template;
use axum::extract::State;
use axum::response::{IntoResponse, Redirect, Response};
use serde::Deserialize;
use wicket_authority::{
    Caller, Community, Error, IdentityClaim, Member, MemberEdit, NewMember, PinnedIdentity, Provider, Reach,
    WorkloadUse,
};
use wicket_link::Role;

use crate::Portal;
use crate::pages::credentials::CredentialLists;
use crate::pages::display;
use crate::pages::form_fields::non_blank;
use crate::pages::layout::Layout;
use crate::pages::listing::{Listing, PAGE_SIZE, Search};
use crate::pages::signed_in::SignedIn;
use crate::problem::Result;
use crate::request::{Body, Path, Query};

#[derive(Template)]
#[template(path = "console/members.html")]
struct ListPage<'a> {
    layout: &'a Layout,
    members: Listing<Member>,
}

#[derive(Template)]
#[template(path = "console/member.html")]
struct MemberPage<'a> {
    layout: &'a Layout,
    member: Member,
    identities: Vec<PinnedIdentity>,
    has_second_factor: bool,
    /// Whether this is another Member, whose role is no higher than the viewer's.
    can_manage: bool,
    other_communities: Vec<Community>,
    credentials: CredentialLists,
    workloads: Vec<WorkloadUse>,
    reaches: Listing<Reach>,
    /// With those that requests give them now.
    groups: Vec<String>,
}

#[derive(Template)]
#[template(path = "console/new_member.html")]
struct FormPage<'a> {
    layout: &'a Layout,
    providers: Vec<Provider>,
    form: &'a MemberForm,
}

pub(super) async fn list(
    State(portal): State<Portal>,
    SignedIn(caller, layout): SignedIn,
    Query(search): Query<Search>,
) -> Result<Response> {
    let page = portal.authority.search_members(&caller, &search.q, search.offset() as i64, PAGE_SIZE as i64).await?;
    layout.render(ListPage {
        layout: &layout,
        members: Listing { items: page.items, total: page.total as usize, search },
    })
}

pub(super) async fn show(
    State(portal): State<Portal>,
    SignedIn(caller, layout): SignedIn,
    Path(name): Path<String>,
    Query(search): Query<Search>,
) -> Result<Response> {
    caller.require_manager()?;
    let authority = &portal.authority;
    let member = authority.accessible_member(&caller, &name).await?;
    layout.render(MemberPage {
        layout: &layout,
        identities: authority.pinned_identities(&caller, &name).await?,
        has_second_factor: authority.recovery_codes_left(&caller, &name).await?.is_some(),
        can_manage: member.id != caller.member.id && member.role <= caller.member.role,
        other_communities: authority.communities().await?.into_iter().filter(|it| !member.is_in(&it.name)).collect(),
        reaches: search.clone().apply(authority.reach_of(&caller, &member).await?, |reach| reach.gate.clone()),
        groups: authority.current_identity(&member).await?.groups,
        credentials: CredentialLists::load(&portal, &caller, &name, search).await?,
        workloads: authority.workloads(&member).await?,
        member,
    })
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Action {
    SetRole,
    Suspend,
    Resume,
    Join,
    Leave,
    RemoveSecondFactor,
    Delete,
}

#[derive(Deserialize)]
pub(super) struct ActionForm {
    action: Action,
    #[serde(default)]
    role: Role,
    #[serde(default)]
    community: String,
}

pub(super) async fn apply_action(
    State(portal): State<Portal>,
    SignedIn(caller, _): SignedIn,
    Path(name): Path<String>,
    Body(ActionForm { action, role, community }): Body<ActionForm>,
) -> Result<Redirect> {
    let (authority, resources) = (&portal.authority, &*portal.resources);
    let edit = |edit| authority.edit_member(resources, &caller, &name, edit);
    match action {
        Action::SetRole => edit(MemberEdit::Role(role)).await?,
        Action::Suspend => edit(MemberEdit::Suspended(true)).await?,
        Action::Resume => edit(MemberEdit::Suspended(false)).await?,
        Action::Join => edit(MemberEdit::Membership { community, role: Some(role) }).await?,
        Action::Leave => edit(MemberEdit::Membership { community, role: None }).await?,
        Action::RemoveSecondFactor => authority.remove_totp(&caller, &name, "").await?,
        Action::Delete => {
            authority.remove_member(resources, &caller, &name).await?;
            return Ok(Redirect::to("/console?notice=deleted"));
        }
    }
    Ok(Redirect::to(&format!("/console/members/{name}?notice=saved")))
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(super) struct MemberForm {
    name: String,
    display_name: String,
    email: String,
    role: Role,
    provider: String,
    /// The account's name at the provider, or its email if it contains `@`.
    login: String,
}

impl MemberForm {
    fn member(&self) -> Result<NewMember, Error> {
        let owned = |text: &str| non_blank(text).map(str::to_owned);
        let known_as = owned(&self.login).or_else(|| owned(&self.email));
        let identity = match (owned(&self.provider), known_as) {
            (None, _) => None,
            (Some(_), None) => return Err(Error::Invalid("give their login or email at the provider".to_owned())),
            (Some(provider), Some(known_as)) => {
                let (email, login) =
                    if known_as.contains('@') { (Some(known_as), None) } else { (None, Some(known_as)) };
                Some(IdentityClaim { provider, subject: None, login, email })
            }
        };
        let (display_name, email) = (owned(&self.display_name), owned(&self.email));
        Ok(NewMember { name: self.name.trim().to_owned(), display_name, email, role: self.role, identity })
    }
}

pub(super) async fn form(State(portal): State<Portal>, SignedIn(caller, layout): SignedIn) -> Result<Response> {
    show_form(&portal, &caller, &layout, &MemberForm::default()).await
}

async fn show_form(portal: &Portal, caller: &Caller, layout: &Layout, form: &MemberForm) -> Result<Response> {
    caller.require_manager()?;
    layout.render(FormPage { layout, providers: portal.authority.providers().await?, form })
}

pub(super) async fn add(
    State(portal): State<Portal>,
    SignedIn(caller, layout): SignedIn,
    Body(form): Body<MemberForm>,
) -> Result<Response> {
    let added = match form.member() {
        Ok(new) => portal.authority.add_member(&*portal.resources, &caller, new).await,
        Err(invalid) => Err(invalid),
    };
    match added {
        Ok(member) => Ok(Redirect::to(&format!("/console/members/{}?notice=saved", member.name)).into_response()),
        Err(refusal) => show_form(&portal, &caller, &layout.with_form_error(refusal)?, &form).await,
    }
}
