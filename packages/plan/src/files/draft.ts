import type { ExportProvider, ImportProvider } from '@drover/core';
import type { PlanDefinition } from '../definition.js';
import type { Manifests } from './forklift/manifests.js';
import type { Machine } from './machines/machines.js';
import type { Reading } from './reading.js';
import type { Field } from './syntax/field.js';

/** What a plan is read with. */
export interface Context {
  reading: Reading;
  manifests: Manifests;
  /** Providers that replace the files' own. */
  options: { source?: ExportProvider | undefined; target?: ImportProvider | undefined };
  /** Gives the PlanVMs lists among the files, for a plan that lists no machines itself. */
  takeLists(): Field[];
}

/** A plan as far as it could be read. */
export interface Draft {
  source: ExportProvider | undefined;
  target: ImportProvider | undefined;
  settings: Omit<PlanDefinition, 'source' | 'target' | 'vms'>;
  machines: Machine[];
  /** Where each part is written, in the shape of the definition. */
  places: Field;
  /** Whether the machines' ids are made up by Forklift, as an OVA's are, so that only their names find them. */
  hasForkliftIds?: boolean;
}
