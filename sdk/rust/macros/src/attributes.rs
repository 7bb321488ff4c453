//! Reads names, doc comments and the SDK's attributes.

use heck::ToKebabCase;
use proc_macro2::{TokenStream, TokenTree};
use quote::{quote, quote_spanned};
use syn::ext::IdentExt;
use syn::meta::ParseNestedMeta;
use syn::spanned::Spanned;
use syn::{Attribute, Expr, Ident, Lit, Meta, Token};

/// Returns the name that users see, in `kebab-case`.
pub(crate) fn name(ident: &Ident) -> String {
    ident.unraw().to_string().to_kebab_case()
}

/// Returns an item's doc comment, with each paragraph on one line.
pub(crate) fn doc(attributes: &[Attribute]) -> String {
    let lines = attributes.iter().filter_map(|attribute| match &attribute.meta {
        Meta::NameValue(pair) if pair.path.is_ident("doc") => match &pair.value {
            Expr::Lit(syn::ExprLit { lit: Lit::Str(line), .. }) => Some(line.value()),
            _ => None,
        },
        _ => None,
    });
    let lines: Vec<_> = lines.map(|line| line.trim().to_owned()).collect();
    let paragraphs: Vec<_> = lines.split(String::is_empty).map(|lines| lines.join(" ")).collect();
    paragraphs.join("\n")
}

/// Removes the attribute `name`, and passes each of its options to `option`. Returns false if the
/// attribute is absent.
pub(crate) fn take_attribute(
    attributes: &mut Vec<Attribute>,
    name: &str,
    option: impl FnMut(ParseNestedMeta<'_>) -> syn::Result<()>,
) -> syn::Result<bool> {
    let Some(index) = attributes.iter().position(|attribute| attribute.path().is_ident(name))
    else {
        return Ok(false);
    };
    let attribute = attributes.remove(index);
    if !matches!(attribute.meta, Meta::Path(_)) {
        attribute.parse_nested_meta(option)?;
    }
    Ok(true)
}

/// Removes an attribute that has no options. Returns false if the attribute is absent.
pub(crate) fn take_flag(attributes: &mut Vec<Attribute>, name: &str) -> syn::Result<bool> {
    take_attribute(attributes, name, |option| {
        Err(option.error(format!("`#[{name}]` takes no options")))
    })
}

/// The key of an option.
pub(crate) fn key(option: &ParseNestedMeta<'_>) -> String {
    option.path.get_ident().map(Ident::to_string).unwrap_or_default()
}

/// A field that may be marked `#[param]`.
pub(crate) struct DescribedField {
    /// An expression for a list that holds the field, or the fields that it is flattened to.
    pub(crate) fields: TokenStream,
    /// The field's segment in the path of a parameter.
    pub(crate) name: String,
    pub(crate) is_marked: bool,
}

/// Returns an expression for one list of all the described fields.
pub(crate) fn concat<'a>(fields: impl IntoIterator<Item = &'a DescribedField>) -> TokenStream {
    let lists = fields.into_iter().map(|field| &field.fields);
    quote!({
        let mut fields = Vec::<sdk::descriptor::Field>::new();
        #(fields.extend(#lists);)*
        fields
    })
}

/// Describes a field, and removes its `#[param]`.
pub(crate) fn describe_field(field: &mut syn::Field) -> syn::Result<DescribedField> {
    let mut flatten = false;
    let [mut default, mut minimum, mut maximum] = [(); 3].map(|()| quote!(None));
    let is_marked = take_attribute(&mut field.attrs, "param", |option| {
        if key(&option) == "flatten" {
            flatten = true;
            return Ok(());
        }
        let key = key(&option);
        let input = option.value()?;
        let (bound, inclusive) = match &*key {
            "default" => {
                let sign = input.parse::<Option<Token![-]>>()?.map_or("", |_| "-");
                let text = format!("{sign}{}", input.parse::<TokenTree>()?);
                default = quote!(Some(#text));
                return Ok(());
            }
            "min" | "above" => (&mut minimum, key == "min"),
            "max" | "below" => (&mut maximum, key == "max"),
            _ => {
                return Err(
                    option.error("expected `default`, `min`, `max`, `above`, `below` or `flatten`")
                );
            }
        };
        let value: Expr = input.parse()?;
        *bound =
            quote!(Some(sdk::descriptor::Bound { value: (#value) as f64, inclusive: #inclusive }));
        Ok(())
    })?;
    let doc = doc(&field.attrs);
    let ty = &field.ty;
    if flatten {
        let fields = quote_spanned!(ty.span()=> sdk::flattened::<#ty>());
        return Ok(DescribedField { fields, name: String::new(), is_marked });
    }
    let name = field.ident.as_ref().map(name);
    let shown_name = name.as_deref().unwrap_or("value");
    let describe = quote_spanned!(ty.span()=> sdk::field::<#ty>);
    let fields = quote!([#describe(#shown_name, #doc, #default, #minimum, #maximum)]);
    Ok(DescribedField { fields, name: name.unwrap_or_default(), is_marked })
}

/// Derives serde's traits for an item, and appends `impls` as [`in_scope`] does.
pub(crate) fn with_serde(item: &syn::DeriveInput, impls: TokenStream) -> TokenStream {
    let impls = in_scope(impls);
    quote! {
        #[derive(::hermis_sdk::__private::serde::Serialize)]
        #[derive(::hermis_sdk::__private::serde::Deserialize)]
        #[serde(crate = "::hermis_sdk::__private::serde")]
        #item
        #impls
    }
}

/// Wraps `impls` in a scope where `sdk` names the SDK's private module.
pub(crate) fn in_scope(impls: TokenStream) -> TokenStream {
    quote! {
        #[allow(unused_mut)]
        const _: () = {
            use ::hermis_sdk::__private as sdk;
            use ::std::{result::Result, vec::Vec};
            #impls
        };
    }
}
