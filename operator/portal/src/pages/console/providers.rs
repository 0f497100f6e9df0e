use askama::Template;
use axum::extract::State;
use axum::response::{IntoResponse, Redirect, Response};
use wicket_authority::{Caller, Community, Error, ProviderDeclaration, Resource};

use crate::Portal;
use crate::pages::display;
use crate::pages::layout::Layout;
use crate::pages::provider_form::ProviderForm;
use crate::pages::signed_in::SignedIn;
use crate::problem::Result;
use crate::request::{Body, Path};

#[derive(Template)]
#[template(path = "console/providers.html")]
struct ListPage<'a> {
    layout: &'a Layout,
    providers: Vec<Resource>,
}

#[derive(Template)]
#[template(path = "console/provider.html")]
struct FormPage<'a> {
    layout: &'a Layout,
    form: &'a ProviderForm,
    saved: Option<Resource>,
    callback_base: String,
    communities: Vec<Community>,
}

pub(super) async fn list(State(portal): State<Portal>, SignedIn(caller, layout): SignedIn) -> Result<Response> {
    let providers = portal.authority.provider_resources(&*portal.resources, &caller).await?;
    layout.render(ListPage { layout: &layout, providers })
}

async fn show_form(
    portal: &Portal,
    caller: &Caller,
    layout: &Layout,
    form: &ProviderForm,
    saved: Option<Resource>,
) -> Result<Response> {
    caller.require_owner()?;
    let callback_base = portal.authority.callback_url("");
    let communities = portal.authority.communities().await?;
    layout.render(FormPage { layout, form, saved, callback_base, communities })
}

pub(super) async fn form(State(portal): State<Portal>, SignedIn(caller, layout): SignedIn) -> Result<Response> {
    show_form(&portal, &caller, &layout, &ProviderForm::default(), None).await
}

pub(super) async fn add(
    State(portal): State<Portal>,
    SignedIn(caller, layout): SignedIn,
    Body(form): Body<ProviderForm>,
) -> Result<Response> {
    let added = async {
        test_unless_disabled(&portal, &caller, &form).await?;
        portal.authority.add_provider(&*portal.resources, &caller, form.change()).await
    };
    match added.await {
        Ok(_) => Ok(Redirect::to("/console/providers?notice=saved").into_response()),
        Err(refusal) => show_form(&portal, &caller, &layout.with_form_error(refusal)?, &form, None).await,
    }
}

pub(super) async fn show(
    State(portal): State<Portal>,
    SignedIn(caller, layout): SignedIn,
    Path(name): Path<String>,
) -> Result<Response> {
    let saved = portal.authority.provider_resource(&*portal.resources, &caller, &name).await?;
    let declared = serde_json::from_value(saved.spec.clone());
    let declared = declared.map_err(|error| Error::Conflict(format!("the resource cannot be read: {error}")))?;
    let form = ProviderForm::from_declaration(&ProviderDeclaration {
        name,
        enabled: saved.spec["enabled"] != false,
        ..declared
    });
    show_form(&portal, &caller, &layout, &form, Some(saved)).await
}

pub(super) async fn change(
    State(portal): State<Portal>,
    SignedIn(caller, layout): SignedIn,
    Path(name): Path<String>,
    Body(mut form): Body<ProviderForm>,
) -> Result<Response> {
    let saved = portal.authority.provider_resource(&*portal.resources, &caller, &name).await?;
    form.name = name;
    let changed = async {
        test_unless_disabled(&portal, &caller, &form).await?;
        portal.authority.change_provider(&*portal.resources, &caller, form.change()).await
    };
    match changed.await {
        Ok(_) => Ok(Redirect::to("/console/providers?notice=saved").into_response()),
        Err(refusal) => show_form(&portal, &caller, &layout.with_form_error(refusal)?, &form, Some(saved)).await,
    }
}

/// A disabled provider is not tested, so that one that is down can still be turned off.
async fn test_unless_disabled(portal: &Portal, caller: &Caller, form: &ProviderForm) -> Result<(), Error> {
    if form.disabled {
        Ok(())
    } else {
        portal.authority.test_provider(&*portal.resources, caller, &form.change()).await
    }
}

pub(super) async fn remove(
    State(portal): State<Portal>,
    SignedIn(caller, _): SignedIn,
    Path(name): Path<String>,
) -> Result<Redirect> {
    portal.authority.remove_provider(&*portal.resources, &caller, &name).await?;
    Ok(Redirect::to("/console/providers?notice=deleted"))
}
