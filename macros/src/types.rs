//! Reading and rewriting the types in a signature.

use syn::parse_quote;
use syn::visit_mut::{self, VisitMut};
use syn::{GenericArgument, Generics, Lifetime, Path, PathArguments, Type, TypeParamBound};

/// `macro_rules!` wraps each type that it passes on in an invisible group.
pub(crate) fn bare(ty: &Type) -> &Type {
    match ty {
        Type::Group(group) => bare(&group.elem),
        Type::Paren(parenthesised) => bare(&parenthesised.elem),
        ty => ty,
    }
}

/// The `T` of `wrapper<T>`.
pub(crate) fn inside<'a>(wrapper: &str, ty: &'a Type) -> Option<&'a Type> {
    match bare(ty) {
        Type::Path(ty) => match first_argument(wrapper, &ty.path)? {
            GenericArgument::Type(inner) => Some(bare(inner)),
            _ => None,
        },
        _ => None,
    }
}

/// The `T` of `impl Future<Output = T>` or `dyn Future<Output = T>`.
pub(crate) fn future_output(ty: &Type) -> Option<&Type> {
    let bounds = match bare(ty) {
        Type::ImplTrait(ty) => &ty.bounds,
        Type::TraitObject(ty) => &ty.bounds,
        _ => return None,
    };
    bounds.iter().find_map(|bound| match bound {
        TypeParamBound::Trait(bound) => match first_argument("Future", &bound.path)? {
            GenericArgument::AssocType(output) => Some(&output.ty),
            _ => None,
        },
        _ => None,
    })
}

fn first_argument<'a>(name: &str, path: &'a Path) -> Option<&'a GenericArgument> {
    let last = path.segments.last().filter(|last| last.ident == name)?;
    match &last.arguments {
        PathArguments::AngleBracketed(arguments) => arguments.args.first(),
        _ => None,
    }
}

/// A copy of `ty` after `visit` has seen it and every type within it.
fn walk(ty: &Type, visit: impl FnMut(&mut Type)) -> Type {
    struct Walk<F>(F);
    impl<F: FnMut(&mut Type)> VisitMut for Walk<F> {
        fn visit_type_mut(&mut self, ty: &mut Type) {
            (self.0)(ty);
            visit_mut::visit_type_mut(self, ty);
        }
    }
    let mut ty = ty.clone();
    Walk(visit).visit_type_mut(&mut ty);
    ty
}

/// The first type within `ty`, itself included, that is `wanted`.
pub(crate) fn find(ty: &Type, wanted: impl Fn(&Type) -> bool) -> Option<Type> {
    let mut found = None;
    walk(ty, |ty| {
        if found.is_none() && wanted(ty) {
            found = Some(ty.clone());
        }
    });
    found
}

/// Whether `ty` is a reference or takes a lifetime, other than `'static`.
pub(crate) fn borrows(ty: &Type) -> bool {
    let is_brief = |lifetime: &Lifetime| lifetime.ident != "static";
    match ty {
        Type::Reference(reference) => reference.lifetime.as_ref().is_none_or(is_brief),
        Type::Path(ty) => ty.path.segments.iter().any(|it| match &it.arguments {
            PathArguments::AngleBracketed(it) => (it.args.iter())
                .any(|it| matches!(it, GenericArgument::Lifetime(it) if is_brief(it))),
            _ => false,
        }),
        _ => false,
    }
}

/// `ty` as it can be written inside a body: with `_` for each `impl Trait`.
pub(crate) fn inferred(ty: &Type) -> Type {
    walk(ty, |ty| {
        if let Type::ImplTrait(_) = ty {
            *ty = parse_quote!(_);
        }
    })
}

/// `ty` as it can be written outside its function: with `'static` for the function's lifetimes.
pub(crate) fn outside(function: &Generics, ty: &Type) -> Type {
    struct Outside<'a>(&'a Generics);
    impl VisitMut for Outside<'_> {
        fn visit_lifetime_mut(&mut self, lifetime: &mut Lifetime) {
            if self.0.lifetimes().any(|it| it.lifetime == *lifetime) {
                *lifetime = Lifetime::new("'static", lifetime.span());
            }
        }
    }
    let mut ty = ty.clone();
    Outside(function).visit_type_mut(&mut ty);
    ty
}
