import assert from 'node:assert/strict';
import { join } from 'node:path';

import { checkAccessibility } from '../../../lib/browser.js';

const VIEWPORTS = [
  { viewport: 'dark-phone', colorScheme: 'dark', width: 360, height: 740 },
  { viewport: 'small-laptop', colorScheme: 'light', width: 1100, height: 700, overflowOnly: true },
  { viewport: 'laptop', colorScheme: 'light', width: 1200, height: 700, overflowOnly: true },
  { viewport: 'light', colorScheme: 'light', width: 1280, height: 720 },
];

/**
 * Checks escaping, overflow and accessibility, on a phone in dark mode and on a desktop in light mode, and
 * overflow on two small laptops.
 * With WICKET_SCREENSHOTS set, it saves a screenshot of each in that folder.
 */
export async function checkPage(page, name) {
  assert.equal(await page.locator('img[src=x]').count(), 0, `${name} did not escape a name`);
  for (const { viewport, colorScheme, width, height, overflowOnly } of VIEWPORTS) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize({ width, height });
    const folder = process.env.WICKET_SCREENSHOTS;
    if (folder)
      await page.screenshot({ path: join(folder, `${name}-${viewport}.png`), fullPage: true, caret: 'initial' });
    const overflow = await page.evaluate(
      () => document.documentElement.scrollWidth - document.documentElement.clientWidth,
    );
    assert.equal(overflow, 0, `${name} scrolls sideways at ${width} pixels`);
    if (!overflowOnly) await checkAccessibility(page);
  }
}
