// Writes packages/*/dist/*.js. One process builds them all, since starting tsup takes longer than a package does.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build, type Options } from 'tsup';
import { findPackages, type Package } from './packages.js';

/** Does what `tsup` does in the package's folder. It changes the working folder, so packages must take turns. */
async function bundle({ folder }: Package): Promise<void> {
  process.chdir(folder);
  const config: { default: Options | Options[] } = await import(
    pathToFileURL(join(folder, 'tsup.config.ts')).href
  );
  for (const options of [config.default].flat())
    await build({
      ...options,
      config: false,
      silent: true,
      esbuildOptions(esbuild, context) {
        // esbuild remembers the folder in which it was loaded.
        esbuild.absWorkingDir = folder;
        options.esbuildOptions?.(esbuild, context);
      },
    });
}

for (const each of findPackages()) await bundle(each);
