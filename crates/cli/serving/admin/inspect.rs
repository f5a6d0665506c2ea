//! `hiercode inspect`.

use hiercode_store::{ChunkPlace, ChunkState, Inspection, Level, Need, SegmentPlace};

use super::Remote;
use super::words::{self, bytes, count};
use crate::failure::{Failure, Outcome};
use crate::output::{self, printable};
use crate::serving::client::escape;

const MAX_SEGMENTS_SHOWN: usize = 4;

#[derive(clap::Args)]
pub struct Args {
    /// The object; s3://BUCKET/KEY works too
    #[arg(value_name = "BUCKET/KEY", value_parser = object)]
    object: (String, String),
    /// List every segment, and each chunk with its file and offset
    #[arg(long)]
    chunks: bool,
    #[command(flatten)]
    remote: Remote,
}

impl Args {
    pub fn run(self) -> Outcome {
        let (bucket, key) = &self.object;
        let route = format!("inspect?bucket={}&key={}", escape(bucket), escape(key));
        let inspection: Inspection = self.remote.endpoint.client()?.get(&route)?;
        self.remote
            .format
            .print(&inspection, |found| describe(found, self.chunks))?;
        match inspection.level {
            Need::Lost => Err(Failure::job("the object cannot be read")),
            Need::Level(_) => Ok(()),
        }
    }
}

fn object(text: &str) -> Result<(String, String), &'static str> {
    let path = text
        .strip_prefix("s3://")
        .or(text.strip_prefix('/'))
        .unwrap_or(text);
    match path.split_once('/') {
        Some((bucket, key)) if !bucket.is_empty() && !key.is_empty() && !bucket.contains(':') => {
            Ok((bucket.into(), key.into()))
        }
        _ => Err("expected a bucket and a key, such as photos/cat.jpg"),
    }
}

fn describe(inspection: &Inspection, lists_chunks: bool) -> String {
    let total = inspection.segments.len() as u64 + inspection.more_segments;
    let mut paragraphs = vec![format!(
        "{}: {} in {}\n{}",
        printable(&format!("{}/{}", inspection.bucket, inspection.key)),
        bytes(inspection.size),
        count(total, "segment"),
        need(inspection.level),
    )];
    let shown = choose(inspection, lists_chunks);
    let table = if lists_chunks {
        chunk_table
    } else {
        node_table
    };
    let section = |segment: &&SegmentPlace| {
        let shape = printable(&segment.shape);
        format!("{}\nShape: {shape}.\n{}", heading(segment), table(segment))
    };
    paragraphs.extend(shown.iter().map(section));
    if let hidden @ 1.. = total - shown.len() as u64 {
        let hint = if lists_chunks {
            ""
        } else {
            "; --chunks lists more"
        };
        paragraphs.push(format!("Not shown: {}{hint}.", count(hidden, "segment")));
    }
    paragraphs.join("\n\n")
}

/// Of many segments, those in the worst state.
fn choose(inspection: &Inspection, all: bool) -> Vec<&SegmentPlace> {
    let mut segments: Vec<_> = inspection.segments.iter().collect();
    if !all {
        segments.sort_by_key(|segment| {
            let is_whole = segment
                .chunks
                .iter()
                .all(|chunk| chunk.state == ChunkState::Ok);
            (segment.level != inspection.level, is_whole)
        });
        segments.truncate(MAX_SEGMENTS_SHOWN);
        segments.sort_by_key(|segment| segment.offset);
    }
    segments
}

fn need(need: Need) -> String {
    match need {
        Need::Lost => "LOST: too many chunks are missing or damaged to read it now.".into(),
        Need::Level(Level::LOCAL) => "A read needs level 0: no node needs help.".into(),
        Need::Level(Level::Global) => {
            "A read needs level global: any node may have to help.".into()
        }
        Need::Level(level) => format!("A read needs level {level}: nodes in reach help."),
    }
}

fn heading(segment: &SegmentPlace) -> String {
    let partners = segment
        .stripe_homes
        .iter()
        .filter(|&home| *home != segment.home);
    let partners = match partners.cloned().collect::<Vec<_>>().join(", ") {
        none if none.is_empty() => "not folded".into(),
        homes => format!("shared with {homes}"),
    };
    printable(&format!(
        "{} from byte {}: home {}, level {}, stripe {} ({partners}){}",
        bytes(segment.bytes.into()),
        segment.offset,
        segment.home,
        segment.level,
        segment.stripe,
        if segment.checked {
            ""
        } else {
            ", blocks not checked"
        },
    ))
}

fn node_table(segment: &SegmentPlace) -> String {
    let mut table = output::table(["node", "data on drives", "parity on drives", "state"]);
    for chunks in segment.chunks.chunk_by(|a, b| a.node == b.node) {
        let drives = |parity: bool| {
            let of_kind = chunks.iter().filter(|chunk| chunk.parity == parity);
            of_kind.map(drive).collect::<Vec<_>>().join(" ")
        };
        table.add_row([
            printable(&chunks[0].node),
            drives(false),
            drives(true),
            states(chunks),
        ]);
    }
    table.trim_fmt()
}

fn states(chunks: &[ChunkPlace]) -> String {
    let flawed = chunks.iter().filter(|chunk| chunk.state != ChunkState::Ok);
    let groups = words::group(flawed.map(|chunk| (chunk.state, chunk.drive.unwrap_or_default())));
    let describe = |(state, mut slots): (ChunkState, Vec<u32>)| {
        slots.sort_unstable();
        match state {
            ChunkState::Missing => format!("{} missing", count(slots.len() as u64, "chunk")),
            _ => format!("{} on {}", words::state(state), words::slots(&slots)),
        }
    };
    if groups.is_empty() {
        return "ok".into();
    }
    groups
        .into_iter()
        .map(describe)
        .collect::<Vec<_>>()
        .join("; ")
}

fn chunk_table(segment: &SegmentPlace) -> String {
    let mut table = output::table(["drive", "chunk", "state", "bytes", "offset", "file"]);
    for chunk in &segment.chunks {
        table.add_row([
            printable(&format!("{}:{}", chunk.node, drive(chunk))),
            format!(
                "{} {}",
                chunk.index,
                if chunk.parity { "parity" } else { "data" }
            ),
            words::state(chunk.state),
            chunk.bytes.to_string(),
            chunk
                .file_offset
                .map_or("-".into(), |offset| offset.to_string()),
            printable(chunk.file.as_deref().unwrap_or("-")),
        ]);
    }
    table.trim_fmt()
}

fn drive(chunk: &ChunkPlace) -> String {
    chunk.drive.map_or("-".into(), |slot| slot.to_string())
}
