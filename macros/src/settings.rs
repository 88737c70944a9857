//! What stands between an attribute's parentheses.

use proc_macro2::TokenStream;
use syn::ext::IdentExt;
use syn::parse::{Parse, ParseStream, Parser};
use syn::punctuated::Punctuated;
use syn::{Error, Expr, ExprLit, Ident, Lit, Result, Token, Type};

/// `name`, `name = value` or `name: Type = value`.
pub(crate) struct Setting {
    pub(crate) name: Ident,
    pub(crate) ty: Option<Type>,
    pub(crate) value: Option<Expr>,
}

impl Parse for Setting {
    fn parse(input: ParseStream) -> Result<Self> {
        let name = Ident::parse_any(input)
            .map_err(|error| Error::new(error.span(), "write each setting as `name = value`"))?;
        let colon: Option<Token![:]> = input.parse()?;
        let ty = colon.map(|_| input.parse()).transpose()?;
        let equals: Option<Token![=]> = input.parse()?;
        let value = equals.map(|_| input.parse().map(ungrouped)).transpose()?;
        Ok(Self { name, ty, value })
    }
}

impl Setting {
    /// The value of a setting that must be written `name = value`, like `example`.
    pub(crate) fn value(&self, example: &str) -> Result<&Expr> {
        match (&self.ty, &self.value) {
            (None, Some(value)) => Ok(value),
            _ => Err(self.error(format!("write it like `{} = {example}`", self.name))),
        }
    }

    /// The value of `cache =`.
    pub(crate) fn cache(&self) -> Result<&Expr> {
        match self.value("self.users")? {
            Expr::Lit(literal) => Err(Error::new_spanned(
                literal,
                "write the cache itself, with no quotes, as in `cache = self.users`",
            )),
            cache => Ok(cache),
        }
    }

    pub(crate) fn error(&self, message: impl std::fmt::Display) -> Error {
        Error::new(self.name.span(), message)
    }
}

/// Settings whose names are known, and given once each.
pub(crate) struct Settings(Vec<Setting>);

/// The names that other libraries have for a setting, and what to do in their place.
pub(crate) type Hint = (&'static [&'static str], &'static str);

impl Settings {
    pub(crate) fn parse(tokens: TokenStream, known: &[&str], hints: &[Hint]) -> Result<Self> {
        let mut settings = Self(Vec::new());
        for setting in Punctuated::<Setting, Token![,]>::parse_terminated.parse2(tokens)? {
            let name = &*setting.name.to_string();
            if !known.contains(&name) {
                let advice = match hints.iter().find(|(names, _)| names.contains(&name)) {
                    Some((_, hint)) => (*hint).to_owned(),
                    None => format!("write one of `{}`", known.join("`, `")),
                };
                return Err(setting.error(format!("unknown setting `{name}`: {advice}")));
            }
            if settings.get(name).is_some() {
                return Err(setting.error(format!("`{name}` is set twice: keep one")));
            }
            settings.0.push(setting);
        }
        Ok(settings)
    }

    pub(crate) fn get(&self, name: &str) -> Option<&Setting> {
        self.iter().find(|setting| setting.name == name)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Setting> {
        self.0.iter()
    }
}

/// The text of a string literal.
pub(crate) fn string(value: &Expr) -> Option<String> {
    match value {
        Expr::Lit(ExprLit {
            lit: Lit::Str(text),
            ..
        }) => Some(text.value()),
        _ => None,
    }
}

/// `macro_rules!` wraps each expression that it passes on in an invisible group.
pub(crate) fn ungrouped(value: Expr) -> Expr {
    match value {
        Expr::Group(group) => ungrouped(*group.expr),
        value => value,
    }
}
