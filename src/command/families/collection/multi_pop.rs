//! What the commands that take from the first of several keys share, for lists and sorted sets:
//! the counted keys, the arguments of LMPOP and ZMPOP, and the choice between waiting and nil.

use std::ops::Range;

use crate::command::{Arg, Ctx, Halt, Outcome};
use crate::resp::{Args, OwnedArgs};
use crate::store::{Kind, Wait};

/// The keys after the count at `at`, which must leave at least `trailing` more arguments.
pub(in crate::command) fn counted_keys(
    args: Args,
    at: usize,
    trailing: usize,
) -> Outcome<Range<usize>> {
    let count = args[at].at_least(1, Halt::BAD_NUMKEYS)?;
    if count + trailing >= args.len() - at {
        return Err(Halt::SYNTAX);
    }
    Ok(at + 1..at + 1 + count)
}

/// `numkeys key [key ...] end [COUNT count]`.
pub(in crate::command) struct MultiPop<End> {
    pub sources: Range<usize>,
    pub end: End,
    pub count: usize,
}

impl<End> MultiPop<End> {
    pub fn parse(
        args: Args,
        numkeys_at: usize,
        end_named: fn(&[u8]) -> Outcome<End>,
    ) -> Outcome<Self> {
        let sources = counted_keys(args, numkeys_at, 1)?;
        let end = end_named(args[sources.end])?;
        let count = match &args[sources.end + 1..] {
            [] => 1,
            [word, count, rest @ ..] if word.is("count") => {
                let count = count.at_least(1, Halt::BAD_COUNT)?;
                rest.is_empty().then_some(count).ok_or(Halt::SYNTAX)?
            }
            _ => return Err(Halt::SYNTAX),
        };
        Ok(Self { sources, end, count })
    }
}

/// Ends a pop that found nothing: it waits if it has a timeout and may, and else answers nil.
pub(in crate::command) fn wait_or_nil(
    ctx: &mut Ctx,
    args: Args,
    sources: Range<usize>,
    kind: Kind,
    timeout_ms: Option<u64>,
) -> Outcome {
    if let Some(timeout_ms) = timeout_ms.filter(|_| ctx.caller.may_block) {
        return Err(Wait::new(OwnedArgs::new(args), sources, kind, timeout_ms).into());
    }
    ctx.out.null_array();
    Ok(())
}
