//! What a client sends to Redis. A command is a count of arguments, and each is a length, its bytes and [`END`].

use crate::buffer::Buffer;

pub const END: &[u8] = b"\r\n";

pub fn begin_command(out: &mut Buffer, arguments: usize) {
    header(out, b'*', arguments);
}

pub fn begin_argument(out: &mut Buffer, length: usize) {
    header(out, b'$', length);
}

fn header(out: &mut Buffer, kind: u8, number: usize) {
    out.push(kind);
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
    out.extend_from_slice(END);
}
