const [wait, next, popup, handOver] = ['wait', 'next', 'popup', 'hand-over'].map((id) => document.getElementById(id));

if (wait) setInterval(() => (wait.textContent = Math.max(0, wait.textContent - 1)), 1000);

if (next) location.replace(next.href + location.hash);

// A frame has cookies of its own, so the window that signs in hands its code back for the frame to redeem.
popup?.addEventListener('click', (click) => {
  const opened = window.open(popup.href, '_blank', 'popup,width=520,height=720');
  if (!opened) return;
  click.preventDefault();
  window.addEventListener('message', async ({ origin, source, data }) => {
    if (origin !== location.origin || source !== opened) return;
    opened.close();
    await fetch(location.pathname + data, { redirect: 'manual' });
    location.replace(popup.dataset.target);
  });
});

if (handOver) window.opener?.postMessage(location.search, location.origin);
