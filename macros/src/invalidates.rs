//! `#[invalidates]`. Each wraps the body that the one above it left, so it can be repeated.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::{Error, Result};

use crate::function::Function;
use crate::generated_at;
use crate::key::Key;
use crate::settings::{Hint, Settings};

const SETTINGS: &[&str] = &["cache", "key", "all"];

const HINTS: &[Hint] = &[(&["all_entries", "allEntries"], "write `all`")];

pub(crate) fn expand(settings: TokenStream, item: TokenStream) -> Result<TokenStream> {
    let mut function = Function::parse(item)?;
    let invalidation = invalidation(&Settings::parse(settings, SETTINGS, HINTS)?, &function)?;
    let body = function.deferred_body();
    let (output, finish) = if function.awaits() {
        let output = quote!(::cortado::__macros::Output(#body.await));
        (output, quote!(finish().await))
    } else {
        let output = quote_spanned! {generated_at(&function.output)=>
            ::cortado::__macros::Output(::cortado::__macros::call(#body)).not_a_future()
        };
        (output, quote!(detach()))
    };
    // If the body is dropped or panics, so is the invalidation, which is then made.
    function.set_body(quote_spanned! {Span::mixed_site()=>
        use ::cortado::__macros::AnyOutput as _;
        #[allow(clippy::used_underscore_binding)]
        let __invalidation = #invalidation;
        let (__value, __rewrap) = match #output.success() {
            ::core::result::Result::Ok(__success) => __success,
            ::core::result::Result::Err(__failure) => {
                __invalidation.cancel();
                return __failure;
            }
        };
        __invalidation.#finish;
        __rewrap(__value)
    });
    Ok(function.into_token_stream())
}

/// The expression that prepares the invalidation.
fn invalidation(settings: &Settings, function: &Function) -> Result<TokenStream> {
    let missing = |message| Error::new(function.item.sig.ident.span(), message);
    let cache = (settings.get("cache"))
        .ok_or_else(|| missing("name the cache to invalidate, as in `cache = self.users`"))?
        .cache()?;
    let cache = quote_spanned!(generated_at(cache)=> &(#cache));

    let mut targets = settings.iter().filter(|setting| setting.name != "cache");
    let target = (targets.next())
        .ok_or_else(|| missing("say what to invalidate: add `key = id`, or `all` for every key"))?;
    if let Some(second) = targets.next() {
        let (first, second_name) = (&target.name, &second.name);
        return Err(second.error(format!(
            "`{first}` and `{second_name}` are both set: keep one"
        )));
    }

    if target.name == "key" {
        let key = Key::of_setting(target, function)?.undeclared()?.borrowed();
        Ok(quote!(::cortado::__macros::Invalidation::of_key(#cache, #key)))
    } else if target.ty.is_none() && target.value.is_none() {
        Ok(quote!(::cortado::__macros::Invalidation::of_all(#cache)))
    } else {
        Err(target.error("`all` takes no value: write just `all`"))
    }
}
