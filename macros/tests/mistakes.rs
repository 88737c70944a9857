//! Each mistake is refused at the user's line, with what to write.
//!
//! The attributes find these by themselves, so the cases compile without cortado, and their expected
//! output holds no wording of the compiler's. `TRYBUILD=overwrite` writes that output anew.

#[test]
fn mistakes_do_not_compile() {
    trybuild::TestCases::new().compile_fail("tests/mistakes/*.rs");
}
