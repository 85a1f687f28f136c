const zeroes = new Uint8Array(64 * 1024);

/** Whether every byte is zero. It runs at memory speed. */
export function isZero(bytes: Uint8Array): boolean {
  for (let start = 0; start < bytes.length; start += zeroes.length) {
    const piece = bytes.subarray(start, start + zeroes.length);
    if (piece[0] !== 0 || Buffer.compare(piece, zeroes.subarray(0, piece.length)) !== 0) return false;
  }
  return true;
}
