import { pageBlocks, pageOf, type Run } from './blocks.js';

const full = Symbol('full');

/** A set of whole numbers, as a bitmap that spends nothing on its empty and full pages: at most 2 MiB per TiB. */
export class IndexSet {
  private readonly pages = new Map<number, Uint8Array | typeof full>();

  constructor(runs: Iterable<Run> = []) {
    for (const run of runs) this.add(run);
  }

  has(index: number): boolean {
    const bits = this.pages.get(pageOf(index));
    if (bits === undefined || bits === full) return bits === full;
    const bit = index % pageBlocks;
    return ((bits[bit >> 3] ?? 0) & (1 << (bit & 7))) !== 0;
  }

  hasAll([start, end]: Run): boolean {
    for (let index = start; index < end; index++) {
      if (this.pages.get(pageOf(index)) === full) index = (pageOf(index) + 1) * pageBlocks - 1;
      else if (!this.has(index)) return false;
    }
    return true;
  }

  /** Whether any member lies in that page. */
  touchesPage(page: number): boolean {
    return this.pages.has(page);
  }

  add(members: Run | number): void {
    this.change(members, true);
  }

  delete(members: Run | number): void {
    this.change(members, false);
  }

  /** The members, ascending, as the longest runs that they form. */
  *runs(): Generator<Run> {
    let [start, end] = [0, 0];
    for (const page of [...this.pages.keys()].sort((a, b) => a - b)) {
      for (const run of this.runsInPage(page)) {
        if (run[0] === end) end = run[1];
        else {
          if (end > start) yield [start, end];
          [start, end] = run;
        }
      }
    }
    if (end > start) yield [start, end];
  }

  private runsInPage(page: number): Run[] {
    const bits = this.pages.get(page);
    const base = page * pageBlocks;
    if (bits === full) return [[base, base + pageBlocks]];
    const runs: Run[] = [];
    bits?.forEach((byte, position) => {
      const first = base + position * 8;
      if (byte === 0xff) runs.push([first, first + 8]);
      else
        for (let bit = 0; byte >> bit !== 0; bit++)
          if (byte & (1 << bit)) runs.push([first + bit, first + bit + 1]);
    });
    return runs;
  }

  private change(members: Run | number, present: boolean): void {
    const [start, end] = typeof members === 'number' ? [members, members + 1] : members;
    for (let page = pageOf(start); start < end && page * pageBlocks < end; page++) {
      const from = Math.max(start - page * pageBlocks, 0);
      const to = Math.min(end - page * pageBlocks, pageBlocks);
      const old = this.pages.get(page);
      if (old === (present ? full : undefined)) continue;
      if (to - from === pageBlocks) {
        if (present) this.pages.set(page, full);
        else this.pages.delete(page);
        continue;
      }
      const bits = old instanceof Uint8Array ? old : new Uint8Array(pageBlocks / 8).fill(old ? 0xff : 0);
      for (let bit = from; bit < to; bit++) {
        const byte = bits[bit >> 3] ?? 0;
        bits[bit >> 3] = present ? byte | (1 << (bit & 7)) : byte & ~(1 << (bit & 7));
      }
      if (present && to === pageBlocks && bits.every((byte) => byte === 0xff)) this.pages.set(page, full);
      else if (present || bits.some(Boolean)) this.pages.set(page, bits);
      else this.pages.delete(page);
    }
  }
}
