//! LCS: the longest subsequence that two strings have in common.

use crate::command::families::collection;
use crate::command::{Arg, Ctx, Flags, Halt, Keys, Outcome, Spec};
use crate::resp::{Args, Reply};
use crate::store::{Text, Typed};

pub fn specs() -> Vec<Spec> {
    vec![Spec::reading("lcs", -3, Flags::empty(), lcs).keys(Keys::FIRST_TWO).doc(
        "key key [LEN] [IDX] [MINMATCHLEN length] [WITHMATCHLEN]",
        "Finds the longest common subsequence of two strings.",
    )]
}

fn lcs(ctx: &mut Ctx, args: Args) -> Outcome {
    let values = collection::values(ctx.store, &args[1..3]);
    let text = |at: usize| {
        let text = values[at].map_or(Some(&[][..]), |value| Text::of(value).map(Text::as_ref));
        text.ok_or(Halt::fixed("ERR The specified keys must contain string values"))
    };
    let (left, right) = (text(0)?, text(1)?);
    let (mut len, mut idx, mut with_len, mut least) = (false, false, false, 0);
    let mut options = args[3..].iter();
    while let Some(option) = options.next() {
        match &option.to_ascii_lowercase()[..] {
            b"len" => len = true,
            b"idx" => idx = true,
            b"withmatchlen" => with_len = true,
            b"minmatchlen" => least = options.next().ok_or(Halt::SYNTAX)?.int()?.max(0) as usize,
            _ => return Err(Halt::SYNTAX),
        }
    }
    if len && idx {
        return Err(Halt::fixed(
            "ERR If you want both the length and indexes, please just use IDX.",
        ));
    }
    let cells = (left.len() + 1).saturating_mul(right.len() + 1);
    if cells > ctx.node.config.proto_max_bulk_len / size_of::<u32>() {
        return Err(Halt::fixed(
            "ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len",
        ));
    }
    let common = common_places(left, right);
    if idx {
        write_runs(ctx.out, &common, least, with_len);
    } else if len {
        ctx.out.count(common.len());
    } else {
        ctx.out.bulk(common.iter().rev().map(|[at, _]| left[*at]).collect::<Vec<_>>());
    }
    Ok(())
}

/// Where each byte of the subsequence is in both strings, last byte first.
fn common_places(left: &[u8], right: &[u8]) -> Vec<[usize; 2]> {
    let width = right.len() + 1;
    let mut best = vec![0u32; (left.len() + 1) * width];
    for (row, ours) in left.iter().enumerate() {
        for (column, theirs) in right.iter().enumerate() {
            let corner = row * width + column;
            let skipping = best[corner + 1].max(best[corner + width]);
            best[corner + width + 1] = if ours == theirs { best[corner] + 1 } else { skipping };
        }
    }
    let (mut places, mut row, mut column) = (Vec::new(), left.len(), right.len());
    while row > 0 && column > 0 {
        if left[row - 1] == right[column - 1] {
            (row, column) = (row - 1, column - 1);
            places.push([row, column]);
        } else if best[(row - 1) * width + column] > best[row * width + column - 1] {
            row -= 1;
        } else {
            column -= 1;
        }
    }
    places
}

fn write_runs(out: &mut Reply, common: &[[usize; 2]], least: usize, with_len: bool) {
    let runs = common.chunk_by(|later, earlier| *later == earlier.map(|at| at + 1));
    let runs: Vec<_> = runs.filter(|run| run.len() >= least).collect();
    out.map(2);
    out.bulk("matches");
    out.array(runs.len());
    for run in runs {
        out.array(2 + usize::from(with_len));
        for end in run[0] {
            out.array(2);
            out.count(end + 1 - run.len());
            out.count(end);
        }
        if with_len {
            out.count(run.len());
        }
    }
    out.bulk("len");
    out.count(common.len());
}
