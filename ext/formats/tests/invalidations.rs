use fast_cache_formats::invalidations::{Heard, Parser, Unexpected};

const STREAM: &[u8] = b"+OK\r\n>2\r\n$10\r\ninvalidate\r\n*2\r\n$4\r\na\r\nb\r\n$0\r\n\r\n\
    $4\r\npong\r\n>2\r\n$10\r\ninvalidate\r\n_\r\n-NOPERM no\r\n";

/// What is heard if the stream arrives in pieces of `size` bytes.
fn hear(stream: &[u8], size: usize) -> Result<Vec<Heard<'_>>, Unexpected> {
    let (mut parser, mut start, mut all) = (Parser::default(), 0, Vec::new());
    for end in (0..stream.len()).step_by(size).map(|from| stream.len().min(from + size)) {
        let mut bytes = &stream[start..end];
        while let Some(heard) = parser.next(&mut bytes)? {
            all.extend(Some(heard).filter(|&heard| heard != Heard::Framing));
        }
        start = end - bytes.len();
    }
    Ok(all)
}

#[test]
fn hears_the_same_however_the_stream_is_cut() {
    let expected = vec![
        Heard::Answer(b"OK"),
        Heard::Changed(b"a\r\nb"),
        Heard::Changed(b""),
        Heard::Answer(b"pong"),
        Heard::Flushed,
        Heard::Refusal(b"NOPERM no"),
    ];
    (1..=STREAM.len()).for_each(|size| assert_eq!(hear(STREAM, size).as_ref(), Ok(&expected)));
}

#[test]
fn refuses_what_could_hide_an_invalidation() {
    let streams: [&[u8]; 6] = [
        b"\r\n",
        b">2\r\n$7\r\nmessage\r\n",
        b">2\r\n$10\r\ninvalidate\r\n*1\r\n+OK\r\n",
        b"$1\r\nabc\r\n",
        b"$-1\r\n",
        b"$99999999999\r\n",
    ];
    streams.iter().for_each(|stream| assert_eq!(hear(stream, 64), Err(Unexpected)));
}
