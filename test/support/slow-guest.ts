/**
 * The `SlowGuest` of a source's conformance fixture. The simulator calls `hear` at each shutdown request, and leaves
 * the machine on if that gives `true`. `powerOff` is called when the test ends a shutdown that was asked for.
 */
export function slowShutdown(powerOff: () => unknown) {
  let state: 'idle' | 'asked' | 'ended' = 'idle';
  let onAsked: () => void;
  let onEnded: () => void;
  return {
    asked: new Promise<void>((resolve) => {
      onAsked = resolve;
    }),
    ended: new Promise<void>((resolve) => {
      onEnded = resolve;
    }),
    hear(): boolean {
      if (state === 'ended') return false;
      state = 'asked';
      onAsked();
      return true;
    },
    async finish(): Promise<void> {
      const wasAsked = state === 'asked';
      state = 'ended';
      if (wasAsked) await powerOff();
      onEnded();
    },
  };
}
