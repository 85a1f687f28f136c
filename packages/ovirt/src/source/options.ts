import { flag, formOf, oneOf, option } from '@drover/core/options';
import { type ShutdownOptions, shutdownShape } from '@drover/core/toolkit';
import { z } from 'zod';

/** How machines are read. */
export interface OvirtSourceOptions extends ShutdownOptions {
  /** What fixes a point in time. Default `auto`: a backup, and a snapshot where that cannot be had. */
  replica_export_mechanism?: 'auto' | 'backup' | 'snapshot';
  /** Whether a machine without a CPU model of its own keeps its cluster's. Default `false`: the target chooses. */
  preserve_cluster_cpu_model?: boolean;
}

export const sourceOptionsSchema: z.ZodType<OvirtSourceOptions> = formOf(
  z.strictObject({
    replica_export_mechanism: option(
      oneOf('auto', 'backup', 'snapshot'),
      'What fixes a point in time. Default auto.',
    ),
    preserve_cluster_cpu_model: option(
      flag,
      "Whether a machine keeps its cluster's CPU model. Default false.",
    ),
    ...shutdownShape,
  }),
  { preserveClusterCpuModel: 'preserve_cluster_cpu_model' },
);
