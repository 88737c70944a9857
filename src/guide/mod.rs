// The manual's pages, as modules that exist only in rustdoc and in doc tests.
//
// A page ends with the definitions of its links, which lead to files in the repository. Markdown
// takes the first definition of a label, so those in `links.md` go before the page, and lead
// to items instead. Doc tests leave them out, so that a failure names the page and its own line.
// A link to an item that needs a feature is defined here, since rustdoc resolves unused definitions too.

#![cfg_attr(not(doctest), doc = include_str!("links.md"))]
#![doc = include_str!("../../docs/guide.md")]

#[cfg_attr(not(doctest), doc = include_str!("links.md"))]
#[doc = include_str!("../../docs/configuration.md")]
pub mod configuration {}

#[cfg_attr(not(doctest), doc = include_str!("links.md"))]
#[doc = include_str!("../../docs/from-java.md")]
pub mod from_java {}

#[cfg_attr(not(doctest), doc = include_str!("links.md"))]
#[doc = include_str!("../../docs/from-moka.md")]
pub mod from_moka {}

#[cfg_attr(not(doctest), doc = include_str!("links.md"))]
#[doc = include_str!("../../docs/guarantees.md")]
pub mod guarantees {}

#[cfg_attr(
    feature = "tower",
    doc = "[`CacheLayer`]: crate::CacheLayer\n[`ServiceLoader`]: crate::ServiceLoader"
)]
#[cfg_attr(
    not(feature = "tower"),
    doc = "[`CacheLayer`]: crate#features\n[`ServiceLoader`]: crate#features"
)]
#[cfg_attr(not(doctest), doc = include_str!("links.md"))]
#[doc = include_str!("../../docs/integrations.md")]
pub mod integrations {}

#[cfg_attr(
    feature = "metrics",
    doc = "[`publish_metrics`]: crate::publish_metrics"
)]
#[cfg_attr(not(feature = "metrics"), doc = "[`publish_metrics`]: crate#features")]
#[cfg_attr(not(doctest), doc = include_str!("links.md"))]
#[doc = include_str!("../../docs/observability.md")]
pub mod observability {}

// rustdoc copies no image files. So `links.md` makes the page's images empty, and the charts follow
// its last heading as inline SVG. The `div` keeps Markdown from ending a paragraph inside one.
#[cfg_attr(not(doctest), doc = include_str!("links.md"))]
#[doc = include_str!("../../docs/performance.md")]
#[doc = concat!("<div>", include_str!("../../docs/hits.svg"), "</div>\n")]
#[doc = concat!("<div>", include_str!("../../docs/read-through.svg"), "</div>\n")]
#[doc = concat!("<div>", include_str!("../../docs/memory.svg"), "</div>\n")]
#[doc = concat!("<div>", include_str!("../../docs/hit-ratio.svg"), "</div>\n")]
pub mod performance {}

// Its code needs the feature.
#[cfg(any(not(doctest), feature = "redis"))]
#[cfg_attr(feature = "redis", doc = "[`RedisTier`]: crate::RedisTier")]
#[cfg_attr(not(feature = "redis"), doc = "[`RedisTier`]: crate#features")]
#[cfg_attr(not(doctest), doc = include_str!("links.md"))]
#[doc = include_str!("../../docs/redis.md")]
pub mod redis {}

#[cfg_attr(not(doctest), doc = include_str!("links.md"))]
#[doc = include_str!("../../docs/resilience.md")]
pub mod resilience {}

#[cfg_attr(not(doctest), doc = include_str!("links.md"))]
#[doc = include_str!("../../docs/writes.md")]
pub mod writes {}

#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
mod readme {}
