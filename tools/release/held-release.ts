/** The release that main must stay compatible with. `freeze-release.ts` prints the next one's values. */
export const heldRelease = {
  /** Its folder in `releases/` and in `test/stored/`. */
  name: '1.0',
  commit: 'b592b5b',
  /** Of its `SHA256SUMS`, so that freezing it again cannot go unnoticed. */
  checksumsDigest: 'e240e0b72c4ff20746bfd36435b312a0b20e313e46ebdcbb1a48a7c0121dcb70',
} as const;
