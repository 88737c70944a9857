//! The function under an attribute, and how its body is run from inside a new one.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::{Error, FnArg, Ident, ItemFn, Pat, PatType, Result, ReturnType, Stmt, Type, parse_quote};

use crate::{generated_at, types};

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Plain,
    Async,
    /// It returns `impl Future`.
    Future,
    /// It returns `Pin<Box<dyn Future>>`, as a method does once `async_trait` has rewritten it.
    BoxedFuture,
}

pub(crate) struct Function {
    pub(crate) item: ItemFn,
    /// What a caller gets, after awaiting if need be.
    pub(crate) output: Type,
    kind: Kind,
}

impl Function {
    pub(crate) fn parse(item: TokenStream) -> Result<Self> {
        let misplaced = "put this attribute on a function or a method that has a body";
        let item: ItemFn = syn::parse2(item).map_err(|it| Error::new(it.span(), misplaced))?;
        if let Some(keyword) = item.sig.constness {
            let message = "a cache cannot be used at compile time: remove `const`";
            return Err(Error::new(keyword.span, message));
        }
        let returned = returned(&item);
        let boxed = types::inside("Pin", &returned).and_then(|it| types::inside("Box", it));
        let (kind, output) = match types::future_output(boxed.unwrap_or(&returned)) {
            _ if item.sig.asyncness.is_some() => (Kind::Async, &returned),
            Some(output) if boxed.is_some() => (Kind::BoxedFuture, output),
            Some(output) => (Kind::Future, output),
            None => (Kind::Plain, &returned),
        };
        let output = output.clone();
        Ok(Self { item, output, kind })
    }

    /// Whether its callers await, and so the new body may.
    pub(crate) fn awaits(&self) -> bool {
        self.kind != Kind::Plain
    }

    /// The arguments, less `self`.
    pub(crate) fn arguments(&self) -> impl Iterator<Item = &PatType> {
        self.item.sig.inputs.iter().filter_map(|input| match input {
            FnArg::Typed(argument) => Some(argument),
            FnArg::Receiver(_) => None,
        })
    }

    /// Gives a name to each argument that is a pattern, and moves the pattern into the body. Returns
    /// the names of all.
    pub(crate) fn name_arguments(&mut self) -> Vec<Ident> {
        let mut names = Vec::new();
        for input in &mut self.item.sig.inputs {
            let FnArg::Typed(PatType { pat, .. }) = input else {
                continue;
            };
            names.push(name_of(pat).cloned().unwrap_or_else(|| {
                let name = Ident::new(&format!("__argument{}", names.len()), generated_at(pat));
                let binding = quote_spanned!(name.span()=> let #pat = #name;);
                self.item.block.stmts.insert(0, verbatim(binding));
                **pat = parse_quote!(#name);
                name
            }));
        }
        names
    }

    /// The original body, not yet begun: a future if the function [awaits](Self::awaits), and else a
    /// closure. Either way it owns the arguments, and a `return` or a `?` leaves only it.
    pub(crate) fn deferred_body(&self) -> TokenStream {
        let statements = &self.item.block.stmts;
        let returned = types::inferred(&returned(&self.item));
        let closure = quote_spanned!(Span::mixed_site()=> move || -> #returned { #(#statements)* });
        match self.kind {
            Kind::Plain => closure,
            Kind::Async => self.async_block(quote!(#(#statements)*)),
            Kind::Future | Kind::BoxedFuture => {
                self.async_block(quote!(::cortado::__macros::call(#closure).await))
            }
        }
    }

    /// Replaces the body with statements that give the [`output`](Self::output).
    pub(crate) fn set_body(&mut self, statements: TokenStream) {
        let body = match self.kind {
            Kind::Plain | Kind::Async => statements,
            Kind::Future => self.async_block(statements),
            Kind::BoxedFuture => {
                let future = self.async_block(statements);
                quote!(::std::boxed::Box::pin(#future))
            }
        };
        self.item.block.stmts = vec![verbatim(body)];
    }

    /// Moves the function inside a new one, which has the same signature and only calls it. A nested
    /// function can use neither the `Self` nor the generic parameters of an `impl` around it.
    pub(crate) fn nest(&mut self) {
        let mut nested = self.item.sig.clone();
        nested.ident = Ident::new("__cached", generated_at(&nested.ident));
        let (name, block) = (&nested.ident, self.item.block.clone());
        let arguments = self.name_arguments();
        for input in &mut self.item.sig.inputs {
            if let FnArg::Typed(PatType { pat, .. }) = input {
                if let Pat::Ident(binding) = &mut **pat {
                    binding.mutability = None;
                }
            }
        }
        let wait = nested.asyncness.map(|_| quote!(.await));
        let body = quote_spanned! {Span::mixed_site()=>
            #nested #block
            #[allow(clippy::used_underscore_binding)]
            #name(#(#arguments),*) #wait
        };
        self.item.block.stmts = vec![verbatim(body)];
    }

    /// An async block cannot declare its type, but takes it from its first `return`. So one that never
    /// runs lets `?` and coercions work as they do in a function.
    fn async_block(&self, statements: TokenStream) -> TokenStream {
        let output = types::inferred(&self.output);
        quote_spanned! {Span::mixed_site()=>
            async move {
                if let ::core::option::Option::Some(__never) = ::core::option::Option::None::<#output> {
                    #[allow(unreachable_code)]
                    return __never;
                }
                #statements
            }
        }
    }
}

impl ToTokens for Function {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        self.item.to_tokens(tokens);
    }
}

/// The name of an argument that is written `name` or `mut name`.
pub(crate) fn name_of(pattern: &Pat) -> Option<&Ident> {
    match pattern {
        Pat::Ident(it) if it.by_ref.is_none() && it.subpat.is_none() => Some(&it.ident),
        _ => None,
    }
}

fn returned(item: &ItemFn) -> Type {
    match &item.sig.output {
        ReturnType::Type(_, ty) => (**ty).clone(),
        ReturnType::Default => parse_quote!(()),
    }
}

/// Any statements, as one that is printed and never read.
pub(crate) fn verbatim(statements: TokenStream) -> Stmt {
    Stmt::Expr(syn::Expr::Verbatim(statements), None)
}
