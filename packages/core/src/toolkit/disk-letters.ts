/** The letters in the name of the disk at `index`, as in `sda`: `a` to `z`, then `aa` and on. */
export function diskLetters(index: number): string {
  return (index < 26 ? '' : diskLetters(Math.floor(index / 26) - 1)) + String.fromCharCode(97 + (index % 26));
}
