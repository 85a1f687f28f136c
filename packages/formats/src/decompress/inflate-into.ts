import {
  constants,
  createInflate,
  createInflateRaw,
  deflateRawSync,
  deflateSync,
  inflateRawSync,
  inflateSync,
} from 'node:zlib';

/** Inflates one whole stream into `output`, and gives its length. Throws if it is damaged or does not fit. */
export type InflateInto = (input: Uint8Array, output: Uint8Array) => number;

type Framing = 'zlib' | 'raw';

/** The parts of a zlib stream that Node does not document. */
interface StreamInternals {
  _writeState: Uint32Array;
  _handle: {
    onerror(message: string): void;
    reset(): void;
    writeSync(
      flush: number,
      input: Uint8Array,
      inputAt: number,
      inputBytes: number,
      output: Uint8Array,
      outputAt: number,
      outputBytes: number,
    ): void;
  };
}

export function copyingInflater(framing: Framing): InflateInto {
  const inflate = framing === 'zlib' ? inflateSync : inflateRawSync;
  return (input, output) => {
    // One more byte of room lets zlib finish in a single buffer.
    const result = inflate(input, {
      chunkSize: Math.max(output.length + 1, 64),
      maxOutputLength: output.length,
    });
    output.set(result);
    return result.length;
  };
}

/** `inflateSync` makes a stream and a buffer for every call, which costs half as much again as the inflating. */
export function inPlaceInflater(framing: Framing): InflateInto {
  const stream = (framing === 'zlib' ? createInflate() : createInflateRaw()) as unknown as StreamInternals;
  const overflow = new Uint8Array(1);
  let failure: string | undefined;
  stream._handle.onerror = (message) => {
    failure = message;
  };
  const run = (input: Uint8Array, output: Uint8Array): { written: number; rest: Uint8Array } => {
    stream._handle.writeSync(constants.Z_FINISH, input, 0, input.length, output, 0, output.length);
    if (failure !== undefined) throw new Error(failure);
    const [outputLeft = 0, inputLeft = 0] = stream._writeState;
    return { written: output.length - outputLeft, rest: input.subarray(input.length - inputLeft) };
  };
  return (input, output) => {
    failure = undefined;
    stream._handle.reset();
    const { written, rest } = run(input, output);
    // With the output full, only another call shows whether the stream has ended and its checksum is right.
    if (written === output.length && run(rest, overflow).written > 0) throw new Error('it is too large');
    return written;
  };
}

/** Whether an inflater accepts a good stream, and refuses one that is cut short or too large. */
function behaves(inflate: InflateInto, framing: Framing): boolean {
  const data = Buffer.from('0123456789'.repeat(10));
  const stream = framing === 'zlib' ? deflateSync(data) : deflateRawSync(data);
  const gives = (input: Uint8Array, output: Buffer): boolean | 'error' => {
    try {
      return inflate(input, output) === data.length && output.equals(data);
    } catch {
      return 'error';
    }
  };
  const refused = [gives(stream.subarray(0, -1), Buffer.alloc(100)), gives(stream, Buffer.alloc(99))];
  return refused.every((result) => result === 'error') && gives(stream, Buffer.alloc(100)) === true;
}

/** The fast inflater where this release of Node proves to support it, and the documented one elsewhere. */
export function createInflater(framing: Framing): InflateInto {
  try {
    const inflate = inPlaceInflater(framing);
    if (behaves(inflate, framing)) return inflate;
  } catch {
    // Node's internals have changed.
  }
  return copyingInflater(framing);
}
