import { windowBytes } from '../wire/messages.js';

/** What became of one chunk. */
export interface Delivery {
  dataBytes: number;
  wireBytes: number;
  /** The part of its time that the far disk took. */
  serviceMs: number;
}

/** One chunk on its way. */
export interface Ticket {
  compress: boolean;
  /** Call it once, without a delivery if the chunk failed. */
  finish(delivery?: Delivery): void;
}

/** Deflate is hardly faster than this, in bytes per millisecond. */
const fastLink = (48 * 1024 * 1024) / 1000;
const [minGain, maxRatio] = [1.1, 0.9];
const maxSamplesInARow = 16;
const emptySample = { dataBytes: 0, wireBytes: 0, serviceMs: 0, elapsedMs: 0, busyMs: 0 };

/** Tries compression when the link is what holds chunks up, and keeps it only while it is measured to be faster. */
export class CompressionAdvisor {
  private compress = false;
  /** Changes with `compress`. Chunks from before a change say nothing about the time after it. */
  private epoch = 0;
  private inFlight = 0;
  private clock = 0;
  private sample = { ...emptySample };
  private plainRate = 0;
  /** The first sample includes the logins of further connections. */
  private samplesLeft = 1;
  private pause = 1;

  constructor(private readonly now: () => number = () => performance.now()) {}

  begin(): Ticket {
    const { compress, epoch } = this;
    const startedAt = this.tick(+1);
    return {
      compress,
      finish: (delivery) => {
        const elapsedMs = this.tick(-1) - startedAt;
        if (epoch !== this.epoch) this.sample = { ...emptySample };
        else if (delivery) this.add(delivery, elapsedMs);
      },
    };
  }

  private tick(change: number): number {
    const now = this.now();
    if (this.inFlight > 0) this.sample.busyMs += now - this.clock;
    this.inFlight += change;
    this.clock = now;
    return now;
  }

  private add({ dataBytes, wireBytes, serviceMs }: Delivery, elapsedMs: number): void {
    const { sample } = this;
    sample.dataBytes += dataBytes;
    sample.wireBytes += wireBytes;
    sample.serviceMs += serviceMs;
    sample.elapsedMs += elapsedMs;
    const isPlainlySlow = !this.compress && sample.busyMs >= 2000;
    if (!isPlainlySlow && (sample.dataBytes < windowBytes || sample.busyMs < 500)) return;
    this.sample = { ...emptySample };
    if (this.compress === this.judge(sample)) return;
    this.compress = !this.compress;
    this.epoch++;
  }

  /** Says whether to compress from now on. */
  private judge({ dataBytes, wireBytes, serviceMs, elapsedMs, busyMs }: typeof emptySample): boolean {
    const rate = dataBytes / busyMs;
    if (!this.compress) {
      if (this.samplesLeft-- > 0 || rate >= fastLink || serviceMs > elapsedMs / 2) return false;
      [this.plainRate, this.samplesLeft] = [rate, maxSamplesInARow];
      return true;
    }
    const helps = rate >= minGain * this.plainRate && wireBytes <= maxRatio * dataBytes;
    // Even then it stops now and then, to see whether the link has become faster.
    if (helps && --this.samplesLeft > 0) return true;
    this.pause = helps ? 1 : Math.min(2 * this.pause, maxSamplesInARow);
    this.samplesLeft = this.pause - 1;
    return false;
  }
}
