const limitBytes = 256 * 1024;
/** Of each end. The rest of the limit is for the line between them. */
const endBytes = limitBytes / 2 - 64;
/** Kept beyond each end until secrets are blanked, since half a secret would not be recognised. */
const marginBytes = 32 * 1024;
const heldBytes = limitBytes / 2 + marginBytes;

const start = (bytes: Buffer, count: number): string =>
  String(bytes.subarray(0, Math.max(count, 0))).replace(/\ufffd$/, '');
const end = (bytes: Buffer, count: number): string =>
  String(bytes.subarray(Math.max(bytes.length - count, 0))).replace(/^\ufffd+/, '');

/** What a hook prints. It holds the start and the end, however much comes. */
export class Output {
  private readonly head: Buffer[] = [];
  private tail: Buffer[] = [];
  private tailBytes = 0;
  private totalBytes = 0;

  write(text: string): void {
    const bytes = Buffer.from(text);
    const room = Math.max(heldBytes - this.totalBytes, 0);
    this.totalBytes += bytes.length;
    if (room > 0) this.head.push(Buffer.from(bytes.subarray(0, room)));
    if (bytes.length <= room) return;
    this.tail.push(bytes.subarray(room));
    this.tailBytes += bytes.length - room;
    if (this.tailBytes <= 2 * heldBytes) return;
    this.tail = [Buffer.from(Buffer.concat(this.tail).subarray(-heldBytes))];
    this.tailBytes = heldBytes;
  }

  /** At most 256 KiB. */
  text(blank: (text: string) => string): string {
    const clean = (parts: Buffer[]): Buffer => Buffer.from(blank(String(Buffer.concat(parts))));
    const gap = `\n[The middle of ${this.totalBytes} bytes of output is left out.]\n`;
    if (this.totalBytes <= heldBytes + this.tailBytes) {
      const whole = clean([...this.head, ...this.tail]);
      return whole.length <= limitBytes ? String(whole) : start(whole, endBytes) + gap + end(whole, endBytes);
    }
    const safeBytes = ({ length }: Buffer): number => Math.min(length - marginBytes, endBytes);
    const [head, tail] = [clean(this.head), clean(this.tail)];
    return start(head, safeBytes(head)) + gap + end(tail, safeBytes(tail));
  }
}
