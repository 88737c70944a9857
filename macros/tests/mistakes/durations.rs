use cortado_macros::cached;

#[cached(expire_after_write = "5")]
fn no_unit(id: u64) -> u64 { id }

#[cached(expire_after_write = 60)]
fn no_quotes(id: u64) -> u64 { id }

#[cached(expire_after_access = "5 mniutes")]
fn unknown_unit(id: u64) -> u64 { id }

#[cached(expire_after_write = "1 month")]
fn no_fixed_length(id: u64) -> u64 { id }

#[cached(expire_after_write = "-5m")]
fn negative(id: u64) -> u64 { id }

#[cached(expire_after_write = "30s 1h")]
fn out_of_order(id: u64) -> u64 { id }

#[cached(expire_after_write = "99999999999999999999d")]
fn too_large(id: u64) -> u64 { id }

#[cached(maximum_size = 10, refresh_after_write = "0s")]
fn refused_by_the_builder(id: u64) -> u64 { id }

fn main() {
    // A function with a mistake can still be called, with no further error.
    no_unit(1);
}
