//! `Native.encode_commands`: a pipeline as Redis is to be sent it.

use fast_cache_formats::buffer::Buffer;
use fast_cache_formats::commands::{END, begin_argument, begin_command};
use magnus::{Error, Object, RArray, RModule, RString, Ruby, function};

use crate::ruby;

/// nil unless each command is an Array of Strings.
fn encode(vm: &Ruby, commands: RArray) -> Result<Option<RString>, Error> {
    let mut out = Buffer::default();
    out.reserve(64 * commands.len());
    for command in ruby::elements(commands) {
        let Some(command) = RArray::from_value(command) else { return Ok(None) };
        begin_command(&mut out, command.len());
        for argument in ruby::elements(command) {
            let Some(argument) = RString::from_value(argument) else { return Ok(None) };
            begin_argument(&mut out, ruby::byte_length(argument));
            ruby::append(&mut out, argument);
            out.extend_from_slice(END);
        }
    }
    out.check().map_err(ruby::no_memory)?;
    Ok(Some(vm.str_from_slice(&out)))
}

pub fn init(native: RModule) -> Result<(), Error> {
    native.define_singleton_method("encode_commands", function!(encode, 1))
}
