import type { z } from 'zod';
import type { ExportProvider } from './export-provider.js';
import type { ImportProvider } from './import-provider.js';

/** Builds a provider from documents, such as those in an endpoint file. */
export interface ProviderFactory<P> {
  readonly connection: z.ZodType;
  readonly options: z.ZodType;
  /**
   * Validates both documents and contacts nothing.
   *
   * @param baseFolder What relative paths in the documents start from. Default: the working directory.
   * @throws `INVALID_INPUT`
   */
  create(documents: { connection: unknown; options?: unknown }, baseFolder?: string): P;
}

/** What a provider package exports under the name `plugin`, so that tools can load it by package name. */
export interface Plugin {
  readonly contractVersion: 1;
  readonly source?: ProviderFactory<ExportProvider>;
  readonly target?: ProviderFactory<ImportProvider>;
}
