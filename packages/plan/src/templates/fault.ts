/** With no loops in the language, these bound the time and memory that any template takes. */
export const limits = {
  templateBytes: 4096,
  /** Parentheses and blocks inside each other. */
  depth: 50,
  /** Of the result, and of every text on the way to it. */
  textBytes: 4096,
  /** What the regular expressions of one rendering may cost, in the worst case. */
  regexSteps: 20_000_000,
};

/** A mistake in a template. */
export class Fault extends Error {
  constructor(
    message: string,
    /** The offset in the template. Code that does not know it leaves it to {@link locating}. */
    public at?: number,
  ) {
    super(message);
  }
}

export function locating<T>(at: number, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (error instanceof Fault) error.at ??= at;
    throw error;
  }
}

export function checkLength(bytes: number | bigint): void {
  if (bytes > limits.textBytes) {
    throw new Fault(`this makes more than ${limits.textBytes} bytes of text. Make the name shorter.`);
  }
}
