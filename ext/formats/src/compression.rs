//! A compressed payload is its original length, then raw DEFLATE.

use flate2::{Compress, Compression, Decompress, FlushCompress, FlushDecompress, Status};
use parking_lot::Mutex;

use crate::buffer::Buffer;
use crate::varint;

/// DEFLATE cannot expand data by more than this.
const MAX_RATIO: usize = 1032;

/// The output grows by at least this much at a time.
const STEP: usize = 4096;

/// Each has tables of up to 300 kB, so the process keeps one.
static COMPRESSOR: Mutex<Option<Compress>> = Mutex::new(None);
static DECOMPRESSOR: Mutex<Option<Decompress>> = Mutex::new(None);

/// It never waits, since a fork may have left the lock with another Ractor.
fn with_stream<S, R>(kept: &Mutex<Option<S>>, new: fn() -> S, work: impl FnOnce(&mut S) -> R) -> R {
    match kept.try_lock() {
        Some(mut kept) => work(kept.get_or_insert_with(new)),
        None => work(&mut new()),
    }
}

/// Appends the compressed form of `parts`, taken as one. Returns false if that is no smaller or
/// does not fit, and what was appended is then of no use.
pub fn compress(parts: &[&[u8]], out: &mut Buffer) -> bool {
    let (start, length) = (out.len(), parts.iter().map(|part| part.len()).sum::<usize>());
    varint::write(length as u64, |byte| out.push(byte));
    with_stream(
        &COMPRESSOR,
        || Compress::new(Compression::default(), false),
        |stream| {
            stream.reset();
            let flushes = parts.iter().map(|&part| (part, FlushCompress::None));
            for (mut rest, flush) in flushes.chain([(&[][..], FlushCompress::Finish)]) {
                while !rest.is_empty() || flush == FlushCompress::Finish {
                    if out.len() - start >= length || !out.reserve(STEP.min(out.room()).max(1)) {
                        return false;
                    }
                    let before = stream.total_in();
                    match stream.compress_vec(rest, out.as_vec(), flush) {
                        Ok(Status::StreamEnd) => return out.len() - start < length,
                        Ok(_) => rest = &rest[(stream.total_in() - before) as usize..],
                        Err(_) => return false,
                    }
                }
            }
            false
        },
    )
}

/// Fills an empty buffer. Returns false unless `bytes` came from [`compress`], and fit.
pub fn decompress(mut bytes: &[u8], out: &mut Buffer) -> bool {
    let length = varint::read(&mut bytes).and_then(|length| usize::try_from(length).ok());
    let Some(length) = length.filter(|&length| length <= bytes.len().saturating_mul(MAX_RATIO))
    else {
        return false;
    };
    out.reserve(length)
        && with_stream(
            &DECOMPRESSOR,
            || Decompress::new(false),
            |stream| {
                stream.reset(false);
                let status = stream.decompress_vec(bytes, out.as_vec(), FlushDecompress::Finish);
                matches!(status, Ok(Status::StreamEnd)) && out.len() == length
            },
        )
}
