"""Functions of MATLAB and its toolboxes that lqrflow does not work out, and that set none of the caller's variables."""

# These may stand alone. Any other name that does so may be a script from elsewhere.
_COMMANDS = """clc clf cla close figure hold grid box axis legend colorbar drawnow shg pause beep home tic toc format
more warning who whos ver version date clock dbstop diary echo fclose rng pkg disp display fprintf printf plot subplot
title xlabel ylabel nexttile zoom rotate3d datacursormode sgrid zgrid commandwindow workspace savepath rehash"""
_WITH_ARGUMENTS = """plot3 semilogx semilogy loglog stairs stem bar hist histogram scatter surf mesh contour contourf
fill patch line text rectangle quiver imagesc spy area errorbar fplot ezplot zlabel xlim ylim zlim xline yline xticks
yticks xticklabels yticklabels yyaxis sgtitle suptitle annotation view colormap caxis clim daspect linkaxes axes
tiledlayout set get gca gcf print saveas savefig exportgraphics movegui assert puts fputs fflush fwrite mkdir sprintf
num2str mat2str int2str strcat table waitbar pretty latex step impulse initial lsim bode bodemag nyquist nichols sigma
rlocus pzmap pzplot stepplot bodeplot iopzmap margin allmargin damp pole zero tzero dcgain stepinfo bandwidth dstep
dlsim dimpulse dinitial dbode printsys tf zpk feedback series parallel append minreal balreal ss2tf tf2ss ss2ss canon
d2c d2d place acker kalman lqe dlqe lqg lyap dlyap gram estim reg eig eigs svd qr lu schur null orth cond poly roots
polyval polyfit sqrtm logm sort unique find rand randn randi imag angle diff interp1 ode45 ode23 ode15s odeset fzero
fsolve fminsearch fminunc fmincon optimset quadprog cellfun arrayfun sym subs jacobian simplify solve vpa input save
isstable isa ischar isnumeric issymmetric care dare icare idare open_system load_system set_param"""

COMMANDS = frozenset(_COMMANDS.split())
HARMLESS = COMMANDS | frozenset(_WITH_ARGUMENTS.split())
