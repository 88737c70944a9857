//! Generates the client and the server. `protox` parses the schema, so no `protoc` is needed.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=prices.proto");
    let schema = protox::compile(["prices.proto"], ["."])?;
    Ok(tonic_prost_build::compile_fds(schema)?)
}
