% Solves the sum-rate tasks of the static suite. It runs in MATLAB and in Octave, in the folder of the export.
%
%   pass-gym benchmark --suite static --export tasks
%   cd tasks; octave ../solve_task.m; cd ..
%   pass-gym benchmark "mine=tasks/{task}.mat" match --suite static --tasks rate_3_4_3,rate_4_8_4
%
% Each waveguide gathers its antennas in phase beside one user, and the beams force zeros with equal powers.

for task = {'rate_3_4_3', 'rate_4_8_4'}
  s = load([task{1} '_drops.mat']);
  [D, K, ~] = size(s.users_xy_m);
  M = s.n_waveguides;
  N = s.n_antennas;
  wavenumber = 2 * pi / s.wavelength_m;
  row = ((1:N) - (N + 1) / 2) * s.wavelength_m / s.n_eff;
  antenna_x_m = zeros(D, M, N);
  beamformers = zeros(D, M, K);
  claimed = zeros(D, 1);
  tic;
  for d = 1:D
    users = reshape(s.users_xy_m(d, :, :), K, 2);
    [~, by_y] = sort(users(:, 2));
    H = zeros(K, M);
    for m = 1:M
      x = min(max(users(by_y(m), 1), -row(1)), s.area_m - row(N)) + row;
      r = sqrt((users(:, 1) - x) .^ 2 + (users(:, 2) - s.waveguide_y_m(m)) .^ 2 + s.height_m ^ 2);
      gains = s.wavelength_m ./ (4 * pi * r) .* exp(-1i * wavenumber * (r + s.n_eff * x));
      H(:, m) = sum(gains, 2) / sqrt(N);
      antenna_x_m(d, m, :) = x;
    end
    W = pinv(H);
    W = W ./ sqrt(sum(abs(W) .^ 2, 1)) * sqrt(s.budget_w / K);
    received = abs(H * W) .^ 2;  % user k gets H(k, :) * W, with no conjugate
    sinr = diag(received) ./ (sum(received, 2) - diag(received) + s.noise_w(:));
    beamformers(d, :, :) = W;
    claimed(d) = sum(log2(1 + sinr));
  end
  seconds = toc;
  save([task{1} '.mat'], 'antenna_x_m', 'beamformers', 'claimed', 'seconds', '-v7');
  fprintf('%s: %.9f bit/s/Hz\n', task{1}, mean(claimed));
end
