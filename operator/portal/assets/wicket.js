// Conveniences only: every page works without them.

const each = (selector, act) => document.querySelectorAll(selector).forEach(act);

// A server never sees a fragment. Redirects carry it, but a page in between would drop it.
if (location.hash) {
  each('input[name=next]', (input) => {
    if (!input.value.includes('#')) input.value += location.hash;
  });
  each('a[data-keep-fragment]', (link) => (link.hash = location.hash));
}

// On a phone the menu is one row that scrolls.
each('nav [aria-current=page]', (entry) => (entry.parentElement.scrollLeft = entry.offsetLeft - innerWidth / 3));

each('[data-copy]', (button) => {
  button.hidden = !navigator.clipboard;
  button.addEventListener('click', async () => {
    await navigator.clipboard.writeText(button.previousElementSibling.innerText.trim());
    button.textContent = 'Copied';
    setTimeout(() => (button.textContent = 'Copy'), 2000);
  });
});

each('[data-countdown]', (timer) => {
  const end = Date.now() + timer.dataset.countdown * 1000;
  const ticking = setInterval(() => {
    const left = Math.ceil((end - Date.now()) / 1000);
    if (left > 0) {
      timer.textContent = `${left} s`;
    } else {
      timer.parentElement.textContent = 'You can try again now.';
      clearInterval(ticking);
    }
  }, 250);
});

each('[data-provider-name]', (shown) => {
  const form = shown.closest('form');
  form.addEventListener('input', () => {
    const { name, type } = form.elements;
    shown.textContent = (name.value.trim() || type.value).toLowerCase();
  });
});

each('input[name=slug]', (slug) => {
  let chosen = slug.value !== '';
  slug.addEventListener('input', () => (chosen = slug.value !== ''));
  slug.form.elements.displayName.addEventListener('input', ({ target }) => {
    const words = target.value.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase().match(/[a-z0-9]+/g) ?? [];
    if (!chosen) slug.value = words.join('-').slice(0, 48).replace(/-$/, '');
  });
});

each('[data-member-role]', (hint) => {
  const { member, create } = hint.closest('form').elements;
  const unchosen = hint.textContent;
  const describe = async (name) => {
    if (!name) return { text: unchosen };
    const response = await fetch(`/enroll/role?${new URLSearchParams({ member: name })}`);
    if (!response.ok) return { text: unchosen };
    const role = await response.text();
    if (role) return { text: `The device will act as ${name}, with the role ${role}.`, warns: role !== 'member' };
    if (create.checked) return { text: `The device will act as the new Member ${name}, with the role member.` };
    return { text: `There is no Member named ${name}.` };
  };
  let latest;
  const update = async () => {
    const asked = (latest = describe(member.value.trim()).catch(() => ({ text: unchosen })));
    const { text, warns } = await asked;
    // Answers can arrive out of order.
    if (asked !== latest) return;
    hint.textContent = text;
    hint.className = warns ? 'message warn' : '';
  };
  for (const input of [member, create]) input.addEventListener('input', update);
  update();
});

document.addEventListener('submit', (event) => {
  const question = event.submitter?.dataset.confirm;
  if (question && !confirm(question)) event.preventDefault();
});

// Swaps in the same part of a fresh copy of the page, when what it lists has changed.
each('[data-live]', (region) => {
  const refresh = async () => {
    const response = await fetch(location.pathname + location.search);
    if (response.status === 401) location.reload();
    const fresh = new DOMParser().parseFromString(await response.text(), 'text/html').querySelector('[data-live]');
    if (fresh && fresh.dataset.live !== region.dataset.live) {
      region.dataset.live = fresh.dataset.live;
      region.replaceChildren(...fresh.childNodes);
    }
  };
  // After a failure the next turn tries again.
  setInterval(() => document.hidden || refresh().catch(() => {}), 2000);
});

// A reload takes the browser on to the application, or shows why not.
each('[data-reload-when-decided]', (region) => {
  const check = async () => {
    const response = await fetch(region.dataset.reloadWhenDecided);
    const isOver = response.ok ? (await response.json()).phase !== 'Pending' : [401, 404].includes(response.status);
    if (isOver) location.reload();
    return isOver;
  };
  const poll = () => setTimeout(async () => (await check().catch(() => false)) || poll(), 1000);
  poll();
});
