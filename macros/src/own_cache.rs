//! The static that `#[cached]` declares when no cache is named.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::{Error, Expr, GenericParam, Ident, Result, Type};

use crate::function::Function;
use crate::key::Key;
use crate::settings::{Setting, Settings, string};
use crate::{duration, generated_at, types};

/// Any one of these keeps a cache from growing for ever.
const BOUNDS: [&str; 3] = ["maximum_size", "expire_after_write", "expire_after_access"];

const ZERO_REFRESH: &str = "refresh_after_write is zero: set it above zero, or remove it";

pub(crate) struct OwnCache {
    pub(crate) name: Ident,
    /// The user chose the name, so the static belongs beside the function and not inside it.
    pub(crate) is_named: bool,
    declaration: TokenStream,
}

impl OwnCache {
    pub(crate) fn new(settings: &Settings, function: &Function, key: &Key) -> Result<Self> {
        check_signature(function)?;
        let setters = settings.iter().map(setter).collect::<Result<Vec<_>>>()?;
        let is_bounded = BOUNDS.iter().any(|bound| settings.get(bound).is_some());
        let has_one_key = function.arguments().next().is_none() && settings.get("key").is_none();
        if !is_bounded && !has_one_key {
            return Err(Error::new(
                function.item.sig.ident.span(),
                "this cache would grow without bound: add `maximum_size = 1_000` or an expiry, \
                 or name a cache with `cache =`",
            ));
        }

        let (key, value) = (key.stored_type(function)?, value_type(function));
        let chosen = settings.get("name").map(chosen_name).transpose()?;
        let is_named = chosen.is_some();
        let name = chosen.unwrap_or_else(|| Ident::new("__CACHE", Span::mixed_site()));
        let visibility = is_named.then_some(&function.item.vis);
        let function = function.item.sig.ident.to_string();
        let doc = format!("The cache of `{function}`.");
        let declaration = quote_spanned! {generated_at(&name)=>
            #[doc = #doc]
            #visibility static #name: ::std::sync::LazyLock<::cortado::Cache<#key, #value>> =
                ::std::sync::LazyLock::new(|| ::cortado::__macros::build(
                    ::cortado::Cache::builder()
                        .name(::core::concat!(::core::module_path!(), "::", #function))
                        #(#setters)*
                ));
        };
        Ok(Self {
            name,
            is_named,
            declaration,
        })
    }
}

impl ToTokens for OwnCache {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        self.declaration.to_tokens(tokens);
    }
}

/// A static is one for the whole program, and its type must be written out.
fn check_signature(function: &Function) -> Result<()> {
    let refuse = |source: &dyn ToTokens, message| Err(Error::new_spanned(source, message));
    let signature = &function.item.sig;
    if let Some(receiver) = signature.receiver() {
        return refuse(
            receiver,
            "a cache of its own would be shared by every `self`: keep a cache in a field, \
             and name it, as in `cache = self.users`",
        );
    }
    const GENERIC: &str = "a cache of its own cannot be generic: write a concrete type, \
                           or name a cache with `cache =`";
    let mut parameters = signature.generics.params.iter();
    if let Some(generic) = parameters.find(|it| !matches!(it, GenericParam::Lifetime(_))) {
        return refuse(generic, GENERIC);
    }
    let is_self = |ty: &Type| matches!(ty, Type::Path(it) if it.path.segments[0].ident == "Self");
    for ty in (function.arguments().map(|it| &*it.ty)).chain([&function.output]) {
        if let Some(generic) = types::find(ty, |it| matches!(it, Type::ImplTrait(_))) {
            return refuse(&generic, GENERIC);
        }
        if let Some(own_type) = types::find(ty, is_self) {
            return refuse(
                &own_type,
                "a cache of its own is a static, which cannot use `Self`: write the type's name",
            );
        }
    }
    Ok(())
}

/// The output, less a `Result` around it and then less an `Option`.
fn value_type(function: &Function) -> TokenStream {
    let output = types::outside(&function.item.sig.generics, &function.output);
    let unwrap = |ty: TokenStream, is_wrapped: TokenStream| {
        quote_spanned! {generated_at(&output)=>
            <#ty as ::cortado::__macros::Unwrap<{
                use ::cortado::__macros::Otherwise as _;
                ::cortado::__macros::Probe::<#ty>::#is_wrapped
            }>>::Inner
        }
    };
    unwrap(
        unwrap(quote!(#output), quote!(IS_RESULT)),
        quote!(IS_OPTION),
    )
}

fn chosen_name(setting: &Setting) -> Result<Ident> {
    let value = setting.value("RATES")?;
    let message = "write the name of a static, with no quotes, as in `name = RATES`";
    syn::parse2(value.to_token_stream()).map_err(|_| Error::new_spanned(value, message))
}

/// The builder's call for a setting, if it has one. Each value is a constant, so that whatever the
/// builder would refuse is found by the compiler.
fn setter(setting: &Setting) -> Result<TokenStream> {
    let name = &setting.name;
    let value = match &*name.to_string() {
        "key" | "name" => return Ok(TokenStream::new()),
        "maximum_size" => size(setting.value("1_000")?)?,
        "refresh_after_write" => not_zero(setting.value(r#""5m""#)?)?,
        _ => duration(setting.value(r#""5m""#)?)?,
    };
    Ok(quote_spanned!(generated_at(name)=> .#name(const { #value })))
}

fn size(value: &Expr) -> Result<TokenStream> {
    match value {
        Expr::Lit(literal) if !matches!(literal.lit, syn::Lit::Int(_)) => Err(Error::new_spanned(
            value,
            "write a whole number of entries, with no quotes, as in `maximum_size = 1_000`",
        )),
        _ => Ok(quote!(#value)),
    }
}

fn duration(value: &Expr) -> Result<TokenStream> {
    let Expr::Lit(literal) = value else {
        return Ok(quote!(#value));
    };
    let unquoted = r#"write a duration in quotes and with its unit, as in "30s""#;
    let duration = (string(value).ok_or(unquoted))
        .and_then(|text| duration::parse(&text))
        .map_err(|message| Error::new_spanned(literal, message))?;
    let (seconds, nanos) = (duration.as_secs(), duration.subsec_nanos());
    Ok(quote!(::core::time::Duration::new(#seconds, #nanos)))
}

/// The compiler checks a constant. Text is checked here, for a plainer message.
fn not_zero(value: &Expr) -> Result<TokenStream> {
    if string(value).is_some_and(|text| duration::parse(&text).is_ok_and(|it| it.is_zero())) {
        return Err(Error::new_spanned(value, ZERO_REFRESH));
    }
    let age = duration(value)?;
    Ok(quote_spanned! {generated_at(value)=>
        const __AGE: ::core::time::Duration = #age;
        const _: () = ::core::assert!(!__AGE.is_zero(), #ZERO_REFRESH);
        __AGE
    })
}
