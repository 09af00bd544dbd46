"""Choosing how many frames a voice renders before its level, pitch and filters are computed again."""

from sampler.engine.voice.records import (
    CONTROL_BLOCK,
    LONG_CONTROL_BLOCK,
    SHORT_CONTROL_BLOCK,
    Stage,
    Voice,
    VoiceState,
)
from sampler.jit import kernel


@kernel
def choose_block_size(voice: Voice, state: VoiceState, rate: float) -> int:
    """Return the length of a voice's next control block, in frames.

    Blocks are long while nothing changes, and short near an event such as a controller's step, a note-off or
    a corner of an envelope. One block ends exactly where a slur begins.
    """
    amp, frame = state.params.amp, state.frame
    last_block = SHORT_CONTROL_BLOCK if voice.exceeds_max_speed else 2 * SHORT_CONTROL_BLOCK
    if 0 < voice.slur - frame <= last_block:
        return voice.slur - frame
    if (
        voice.exceeds_max_speed
        or state.stage == Stage.CROSSFADE
        or frame < state.settled
        or frame >= voice.slur
    ):
        return SHORT_CONTROL_BLOCK
    next_event = state.next_change
    attack_start = _frame_at(state, amp.delay_s, rate)
    decay_start = _frame_at(state, amp.delay_s + amp.attack_s + amp.hold_s, rate)
    before_slur = voice.slur - SHORT_CONTROL_BLOCK
    for event in (voice.off, voice.choked, voice.silenced, before_slur, attack_start, decay_start):
        next_event = min(next_event, event) if event > frame - SHORT_CONTROL_BLOCK else next_event
    if state.block_size == SHORT_CONTROL_BLOCK or next_event <= frame + CONTROL_BLOCK:
        return SHORT_CONTROL_BLOCK
    for n in range(len(state.params.env)):
        env = state.params.env[n]
        for time in (env.delay_s, env.delay_s + env.attack_s + env.hold_s):
            event = _frame_at(state, time, rate)
            next_event = min(next_event, event) if event > frame - CONTROL_BLOCK else next_event
    return (
        state.block_size
        if next_event > frame + LONG_CONTROL_BLOCK and state.position == int(state.position)
        else CONTROL_BLOCK
    )


@kernel
def _frame_at(state: VoiceState, time: float, rate: float) -> int:
    """Convert a time on a voice's envelopes, in seconds, to a frame of the output."""
    return state.origin + int(min(time, 1e6) * rate)
