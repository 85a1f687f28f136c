import { randomBytes } from 'node:crypto';
import { descriptor, vmfsSparse } from '../../../../formats/test/support/builders.js';

const unit = 64 * 1024;
const hex = (bytes) => randomBytes(bytes).toString('hex');

/** One descriptor and its data file. `content` is the disk as seen from this layer, and only the top one is written. */
class Layer {
  cid = hex(4);

  constructor(
    public name,
    public content,
    public parent = undefined,
  ) {}

  get chain() {
    return [this, ...(this.parent?.chain ?? [])];
  }

  get dataName() {
    return `${this.name}-${this.parent ? 'delta' : 'flat'}.vmdk`;
  }

  /** A base holds its own bytes, and a delta only the sectors that differ from its parent. */
  get data() {
    return this.parent ? vmfsSparse(this.content.read(), this.parent.content.read()) : this.content;
  }

  get descriptor() {
    const { cid, parent } = this;
    const extent = `RW ${this.content.sizeBytes / 512} ${parent ? 'VMFSSPARSE' : 'VMFS'} "${this.dataName}"`;
    const links = parent ? { cid, parentCid: parent.cid, hint: `${parent.name}.vmdk` } : { cid };
    return Buffer.from(descriptor(parent ? 'vmfsSparse' : 'vmfs', [extent], links));
  }
}

export class SimulatedDisk {
  controller = 1000;
  mode = 'persistent';
  /** Laid over its backing, such as `sharing` or `keyId`. */
  backing = {};
  uuid = `6000C29${hex(13)
    .slice(1)
    .replace(/^(.)(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')}`;
  contentId = hex(16);
  /** Absent until tracking has taken effect. */
  tracking = undefined;
  private deltas = 0;

  constructor(
    public name,
    content,
    public datastore,
    public unit,
    more = {},
  ) {
    this.top = new Layer(name, content);
    this.key = 2000 + unit;
    Object.assign(this, more);
  }

  get content() {
    return this.top.content;
  }

  get isIndependent() {
    return this.mode.startsWith('independent');
  }

  /** As the guest does. */
  write(bytes, offset, { isTracked = true } = {}) {
    this.content.write(bytes, offset);
    this.contentId = hex(16);
    if (isTracked) this.tracking?.writes.push({ count: this.tracking.count, offset, length: bytes.length });
    else this.tracking?.unseen.push(Math.floor(offset / unit));
  }

  resetTracking() {
    this.tracking = { history: hex(16).replace(/..(?!$)/g, '$& '), count: 0, writes: [], unseen: [] };
  }

  nextChangeId() {
    return this.tracking && `${this.tracking.history}/${++this.tracking.count}`;
  }

  childOf(layer) {
    return new Layer(`${this.name}-${String(++this.deltas).padStart(6, '0')}`, layer.content.clone(), layer);
  }

  /** Gives the layer that no longer changes. */
  freeze() {
    const frozen = this.top;
    this.top = this.childOf(frozen);
    return frozen;
  }

  /** Merges each layer into its parent, unless something needs that as it is. `holders` each have a `layer`. */
  consolidate(holders) {
    const isNeeded = (layer) =>
      layer.isShared ||
      holders.some((each) => each.layer === layer || (each.isBranch && each.layer.parent === layer));
    for (const layer of this.top.chain.toReversed()) {
      const { parent } = layer;
      if (!parent || isNeeded(parent)) continue;
      parent.content = layer.content;
      for (const other of [this.top, ...holders.map((each) => each.layer)].flatMap((each) => each.chain))
        if (other.parent === layer) other.parent = parent;
      for (const holder of holders) if (holder.layer === layer) holder.layer = parent;
      if (this.top === layer) this.top = parent;
    }
  }

  /** The blocks written between two change ids, or for `*` all that are allocated. */
  changedBlocks(from, held) {
    const count = (id) => Number(id.split('/')[1]);
    const writes = this.tracking.writes.filter(
      (each) => each.count >= count(from) && each.count < count(held.changeId),
    );
    const blocks = new Set<number>();
    for (const { offset, length } of from === '*' ? held.layer.content.differences() : writes)
      for (let block = Math.floor(offset / unit); block * unit < offset + length; block++) blocks.add(block);
    if (from === '*') for (const block of this.tracking.unseen) blocks.delete(block);
    return [...blocks].sort((a, b) => a - b).map((block) => ({ start: block * unit, length: unit }));
  }
}
