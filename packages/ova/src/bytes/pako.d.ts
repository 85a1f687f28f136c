// pako's port of zlib's own interface, which its typings leave out.
declare module 'pako/lib/zlib/inflate.js' {
  export interface Stream {
    input: Uint8Array | null;
    next_in: number;
    avail_in: number;
    total_in: number;
    output: Uint8Array | null;
    next_out: number;
    avail_out: number;
    total_out: number;
    msg: string;
    state: unknown;
  }
  const zlib: {
    inflateInit2(stream: Stream, windowBits: number): number;
    inflateReset(stream: Stream): number;
    inflate(stream: Stream, flush: number): number;
  };
  export default zlib;
}
