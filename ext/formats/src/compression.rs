//! A compressed payload is its original length, then raw DEFLATE.

use flate2::{Compress, Compression, Decompress, FlushCompress, FlushDecompress, Status};

use crate::varint;

/// DEFLATE cannot expand data by more than this.
const MAX_RATIO: usize = 1032;

/// `None` unless the result is smaller than `bytes`.
pub fn compress(bytes: &[u8]) -> Option<Vec<u8>> {
    let mut out = Vec::with_capacity(bytes.len());
    varint::write(bytes.len() as u64, |byte| out.push(byte));
    let mut stream = Compress::new(Compression::default(), false);
    loop {
        let (read, written) = (stream.total_in() as usize, out.len());
        let status = stream.compress_vec(&bytes[read..], &mut out, FlushCompress::Finish).ok()?;
        if out.len() >= bytes.len() || (status != Status::StreamEnd && out.len() == written) {
            return None;
        }
        if status == Status::StreamEnd {
            return Some(out);
        }
    }
}

/// `None` unless `bytes` came from [`compress`].
pub fn decompress(mut bytes: &[u8]) -> Option<Vec<u8>> {
    let length = usize::try_from(varint::read(&mut bytes)?).ok()?;
    if length > bytes.len().saturating_mul(MAX_RATIO) {
        return None;
    }
    let mut out = Vec::with_capacity(length);
    let status = Decompress::new(false).decompress_vec(bytes, &mut out, FlushDecompress::Finish);
    (status.ok()? == Status::StreamEnd && out.len() == length).then_some(out)
}
