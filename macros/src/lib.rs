//! The attributes of [cortado](https://docs.rs/cortado). Turn on its `macros` feature, and use them
//! from there: what they expand to works only with the same version of it.

// An attribute sees tokens and not types. So whatever depends on a type is left to the compiler,
// through the traits in `cortado::__macros`.

#![forbid(unsafe_code)]

mod cached;
mod duration;
mod function;
mod invalidates;
mod key;
mod own_cache;
mod settings;
mod types;

use proc_macro::TokenStream;
use proc_macro2::{Span, TokenStream as Tokens};
use syn::spanned::Spanned;

// Rustdoc appends these comments to the attributes' documentation in cortado.

///
/// Needs cortado's feature `macros`.
#[proc_macro_attribute]
pub fn cached(settings: TokenStream, item: TokenStream) -> TokenStream {
    expand(cached::expand, settings.into(), item.into())
}

///
/// Needs cortado's feature `macros`.
#[proc_macro_attribute]
pub fn invalidates(settings: TokenStream, item: TokenStream) -> TokenStream {
    expand(invalidates::expand, settings.into(), item.into())
}

/// After a mistake the item is kept as it was written, so that its callers add no errors of their own.
fn expand(
    attribute: fn(Tokens, Tokens) -> syn::Result<Tokens>,
    settings: Tokens,
    item: Tokens,
) -> TokenStream {
    attribute(settings, item.clone())
        .unwrap_or_else(|error| Tokens::from_iter([error.into_compile_error(), item]))
        .into()
}

/// The span for code that is generated on behalf of `source`. Errors point at the source, lints
/// know the code for a macro's, and its variables cannot clash with the user's.
fn generated_at(source: &impl Spanned) -> Span {
    Span::mixed_site().located_at(source.span())
}
