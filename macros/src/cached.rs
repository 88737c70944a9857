//! `#[cached]`.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::{Error, Result, Type};

use crate::function::{Function, verbatim};
use crate::key::Key;
use crate::own_cache::OwnCache;
use crate::settings::{Hint, Settings};
use crate::{generated_at, types};

const SETTINGS: &[&str] = &[
    "cache",
    "key",
    "maximum_size",
    "expire_after_write",
    "expire_after_access",
    "refresh_after_write",
    "name",
];

const HINTS: &[Hint] = &[
    (
        &["size", "max_size", "max_capacity"],
        "write `maximum_size`",
    ),
    (
        &["time", "ttl", "ttl_secs", "ttl_millis", "time_to_live"],
        r#"write it like `expire_after_write = "60s"`"#,
    ),
    (
        &["refresh", "time_refresh", "time_to_idle"],
        r#"to renew a value on each hit, write `expire_after_access = "60s"`"#,
    ),
    (
        &["convert"],
        "write the type and the conversion together, as in `key: u64 = user.id`",
    ),
    (
        &["result", "option"],
        "remove it, since an error or `None` is never kept",
    ),
    (
        &["sync_writes"],
        "remove it, since concurrent calls always share one run",
    ),
];

pub(crate) fn expand(settings: TokenStream, item: TokenStream) -> Result<TokenStream> {
    let mut function = Function::parse(item)?;
    let settings = Settings::parse(settings, SETTINGS, HINTS)?;
    if matches!(types::bare(&function.output), Type::Tuple(it) if it.elems.is_empty()) {
        let message = "this function returns nothing to cache: give it a return type";
        return Err(Error::new(function.item.sig.ident.span(), message));
    }
    let key = match settings.get("key") {
        Some(key) => Key::of_setting(key, &function)?,
        None => Key::of_arguments(&mut function),
    };

    if let Some(cache) = settings.get("cache") {
        if let Some(other) = (settings.iter()).find(|it| it.name != "cache" && it.name != "key") {
            return Err(other.error(format!(
                "`{}` is for a cache of the function's own: set it on the named cache's builder, \
                 or remove `cache =`",
                other.name
            )));
        }
        read_through(&mut function, cache.cache()?, &key.undeclared()?);
        return Ok(function.into_token_stream());
    }

    let own = OwnCache::new(&settings, &function, &key)?;
    read_through(&mut function, &own.name, &key);
    if own.is_named {
        return Ok(quote!(#own #function));
    }
    // Here the function may be in a generic `impl`, all of whose instances would share the static.
    // Nesting makes it an error for the result to depend on which of them is called.
    (function.item.block.stmts).insert(0, verbatim(own.into_token_stream()));
    function.nest();
    Ok(function.into_token_stream())
}

/// A hit only borrows the cache and the key. A miss copies both, since the body may consume or change
/// what they were borrowed from.
fn read_through(function: &mut Function, cache: &impl ToTokens, key: &Key) {
    let cache = quote_spanned!(generated_at(cache)=> &(#cache));
    let (key, body) = (key.borrowed(), function.deferred_body());
    let at_output = generated_at(&function.output);
    let hit = quote_spanned!(at_output=> ::cortado::__macros::output(__value));
    let load = if function.awaits() {
        // The box lets the function call itself, and keeps the future of a hit small.
        quote_spanned!(at_output=> ::std::boxed::Box::pin(__cache.get_or_load(&__key, #body)).await)
    } else {
        quote_spanned!(at_output=> __cache.local().get_or_load(&__key, #body))
    };
    function.set_body(quote_spanned! {Span::mixed_site()=>
        #[allow(clippy::used_underscore_binding)]
        let (__cache, __key) = match ::cortado::__macros::look_up(#cache, #key) {
            ::core::result::Result::Ok(__value) => return #hit,
            ::core::result::Result::Err(__miss) => __miss,
        };
        #load
    });
}
