//! Keys: the expression that a cache is asked with, and the type that it stores.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::{Error, Expr, Result, Type, parse_quote};

use crate::function::{Function, name_of};
use crate::settings::{Setting, string, ungrouped};
use crate::{generated_at, types};

pub(crate) struct Key {
    value: Expr,
    /// The `Type` of `key: Type = value`.
    declared: Option<Type>,
}

impl Key {
    /// The one argument, or a tuple of them all.
    pub(crate) fn of_arguments(function: &mut Function) -> Self {
        let value = match function.name_arguments().as_slice() {
            [only] => parse_quote!(#only),
            all => parse_quote!((#(#all),*)),
        };
        let declared = None;
        Self { value, declared }
    }

    pub(crate) fn of_setting(setting: &Setting, function: &Function) -> Result<Self> {
        let value =
            (setting.value.clone()).ok_or_else(|| setting.error("write it like `key = id`"))?;
        // Spring's `key = "#user.id"` would compile, and give every call the same key.
        if let Some(text) = string(&value) {
            let meant = text.trim_start_matches('#');
            let root = meant.split('.').next().unwrap_or(meant);
            let mut names = function.arguments().filter_map(|it| name_of(&it.pat));
            if names.any(|name| name == root) {
                let message =
                    format!("in quotes, this is one key for all calls: write `key = {meant}`");
                return Err(Error::new_spanned(value, message));
            }
        }
        let declared = setting.ty.clone();
        Ok(Self { value, declared })
    }

    /// For a key of a named cache, whose type is that cache's to say.
    pub(crate) fn undeclared(self) -> Result<Self> {
        match &self.declared {
            Some(ty) => Err(Error::new_spanned(
                ty,
                "the cache already gives the key's type: write just `key = ..`",
            )),
            None => Ok(self),
        }
    }

    /// A reference to the key, which moves and copies nothing. A tuple is borrowed part by part.
    pub(crate) fn borrowed(&self) -> TokenStream {
        borrow(&self.value)
    }

    /// The key's type in a cache of the function's own.
    pub(crate) fn stored_type(&self, function: &Function) -> Result<TokenStream> {
        match &self.declared {
            Some(ty) => Ok(quote!(#ty)),
            None => type_of(&self.value, function),
        }
    }
}

fn borrow(value: &Expr) -> TokenStream {
    match value {
        Expr::Tuple(tuple) => {
            let parts = tuple.elems.iter().map(borrow);
            quote_spanned!(generated_at(value)=> &(#(#parts,)*))
        }
        _ => quote_spanned!(generated_at(value)=> &(#value)),
    }
}

/// The signature tells the type of an argument, and so of a tuple of arguments, but of nothing else.
fn type_of(value: &Expr, function: &Function) -> Result<TokenStream> {
    let argument = match ungrouped(value.clone()) {
        Expr::Tuple(tuple) => {
            let parts = tuple.elems.iter().map(|part| type_of(part, function));
            let parts = parts.collect::<Result<Vec<_>>>()?;
            return Ok(quote!((#(#parts,)*)));
        }
        Expr::Reference(reference) => return type_of(&reference.expr, function),
        Expr::Path(named) => (function.arguments())
            .find(|it| name_of(&it.pat).is_some_and(|name| named.path.is_ident(name))),
        _ => None,
    };
    match argument {
        Some(argument) => owned(&argument.ty),
        None => Err(Error::new_spanned(
            value,
            "a cache of its own must be told the type of a key that is not made of whole arguments: \
             write it like `key: u64 = user.id`",
        )),
    }
}

/// An argument's type, made owned. These are the shapes that cortado's `AsKey` converts.
fn owned(ty: &Type) -> Result<TokenStream> {
    if let Some(reference @ Type::Reference(_)) = types::inside("Option", ty) {
        let inner = owned(reference)?;
        return Ok(quote!(::core::option::Option<#inner>));
    }
    match types::bare(ty) {
        Type::Reference(reference) if reference.mutability.is_none() => owned(&reference.elem),
        _ if types::find(ty, types::borrows).is_some() => Err(Error::new_spanned(
            ty,
            "this argument cannot be made an owned key: leave it out, as in `key = id`, \
             or convert it, as in `key: String = words.join(\" \")`",
        )),
        _ => Ok(quote_spanned!(generated_at(ty)=> <#ty as ::std::borrow::ToOwned>::Owned)),
    }
}
